"""Tests of a fit against the assumptions under which it is right."""
