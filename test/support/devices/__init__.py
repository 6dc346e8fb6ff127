"""Emulators of real devices, written from their manuals. They share no code with the drivers."""
