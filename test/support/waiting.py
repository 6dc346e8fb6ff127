import time


def wait(condition, patience=120):
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, 'timed out'
        time.sleep(0.02)
    return outcome
