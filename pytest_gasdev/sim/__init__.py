"""Virtual detectors, written from the vendor documents and never from a profile."""
