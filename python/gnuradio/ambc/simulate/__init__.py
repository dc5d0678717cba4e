"""The frame generator, the emulators and the error meter."""
