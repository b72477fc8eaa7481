"""`ubluepy`, with its habits: scans that block and start late, no cap on reports, unchecked lengths."""

import air

_START_MS = 1


class ScanEntry:
    def __init__(self, address, data, rssi):
        self._report = address, data, rssi

    def addr(self):
        return self._report[0].hex(":")

    def rssi(self):
        return self._report[2]

    def getScanData(self):
        data = self._report[1]
        beyond = data + b"\xa5" * 256  # it reads past the end
        fields, at = [], 0
        while at < len(data):
            if not data[at]:
                raise MemoryError("memory allocation failed, allocating 4294967295 bytes")
            fields.append((beyond[at + 1], None, bytearray(beyond[at + 2 : at + 1 + data[at]])))
            at += data[at] + 1
        return fields


class Scanner:
    def scan(self, duration_ms):
        reports = []

        def arrive(address, data, rssi, age_ms):
            if age_ms < duration_ms - _START_MS:
                reports.append(ScanEntry(address, data, rssi))

        air.receivers[air.BLE] = arrive
        air.sleep(duration_ms)
        air.receivers[air.BLE] = None
        return reports


class Peripheral:
    def advertise(self, *, data, connectable=True):
        if air.advert or connectable:
            raise OSError("Can not apply advertisment data. status: 0x08")
        air.advertise(bytes(data), 100)

    def advertise_stop(self):
        air.advertise(None)
