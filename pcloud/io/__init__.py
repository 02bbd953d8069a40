"""Reading and writing files. Each format is in ``formats``; the modules here are what they share."""
