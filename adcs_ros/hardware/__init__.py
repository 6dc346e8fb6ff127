"""The cage and the sensors' drivers. Nothing here opens a device until a live run or a check."""
