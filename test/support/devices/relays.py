"""An LC Technology USB relay board, as its product note describes it."""

import time


class Lcus:
    """It obeys A0, a relay's number, 01 or 00, and their sum. It answers nothing."""

    def __init__(self):
        self.moves = []
        """When which relay was pulled in or released."""

    def is_pulled_in(self, number=1):
        return next((state for _, relay, state in reversed(self.moves) if relay == number), False)

    def receive(self, data, send):
        while len(data) >= 4:
            start, number, state, check = data[:4]
            is_frame = start == 0xA0 and state < 2 and check == (start + number + state) & 0xFF
            if is_frame and self.is_pulled_in(number) != state:
                self.moves.append((time.time(), number, bool(state)))
            data = data[4 if is_frame else 1 :]
        return data
