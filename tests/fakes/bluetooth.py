"""`bluetooth`, with its habits: reused buffers, endless adverts, a resting scan, a handler lost on error."""

import air


class BLE:
    def __init__(self):
        self._active = False
        self._handler = None
        self._address = bytearray(6)
        self._data = bytearray(31)

    def active(self, on):
        self._active = on

    def irq(self, handler):
        self._handler = handler

    def gap_scan(self, duration_ms, interval_us=1280000, window_us=11250, active=False):
        if not self._active:
            raise OSError(19)
        if duration_ms is None:
            if air.receivers[air.BLE]:
                air.receivers[air.BLE] = None
                self._call(6, ())
            return
        if air.receivers[air.BLE]:
            raise OSError(114)  # EALREADY
        self._interval_us, self._window_us = interval_us, window_us
        air.receivers[air.BLE] = self._arrive

    def gap_advertise(self, interval_us, adv_data=None, *, connectable=True):
        if not self._active:
            raise OSError(19)
        if interval_us is None:
            air.advertise(None)
        elif connectable or interval_us < 100000:
            raise OSError(22)
        else:
            air.advertise(bytes(adv_data), interval_us // 1000)

    def _call(self, event, data):
        try:
            if self._handler:
                self._handler(event, data)
        except Exception:
            self._handler = None

    def _arrive(self, address, data, rssi, age_ms):
        if (air.now_ms - age_ms) * 1000 % self._interval_us < self._window_us:
            self._address[:] = address
            self._data[: len(data)] = data
            self._call(5, (0, memoryview(self._address), 3, rssi, memoryview(self._data)[: len(data)]))
            self._address[:] = bytes(6)
            self._data[:] = bytes(31)
