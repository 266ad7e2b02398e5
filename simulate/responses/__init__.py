"""Responses to steps, pulses and releases, with their peaks, overshoot and settling time."""

from simulate.responses.driver import respond
from simulate.responses.results import Response, Responses, ResponseSeries, ResponseStatus
from simulate.responses.runs import marched

__all__ = ["Response", "ResponseSeries", "ResponseStatus", "Responses", "marched", "respond"]
