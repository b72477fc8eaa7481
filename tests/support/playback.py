"""Playing back what a board once sent."""

import io


class Playback(io.BytesIO):
    """A serial port on which a board says, a line at a time, what one once said."""

    @property
    def in_waiting(self):
        return self.getvalue()[self.tell() :].find(b"\n") + 1

    def write(self, request):
        pass
