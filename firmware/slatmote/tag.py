"""The main loop of a board that is a tag."""

from slatcore.viper import const
from slatmote import lines
from slatmote.uart import Uart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from slatmote.radios import Radio

_INTERVAL_MS = const(100)


def advertise(radio: "Radio", advert: bytes) -> None:
    uart = Uart()
    print("slatnet: tag starts")
    while True:
        radio.send(advert)
        radio.wait(_INTERVAL_MS)
        while radio.heard:
            radio.heard.popleft()
        request = uart.read(0)  # over USB, Ctrl-C cannot get past a full input buffer
        if request:
            uart.write(lines.UNKNOWN, request[1])
