"""Acceptance tests for fixed gas detectors over HART and Modbus."""
