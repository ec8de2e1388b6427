from enum import IntEnum

from ecoagents._ext.process import Process
from ecoagents._ext.stream import Stream

class Outcome(IntEnum):
    REACHED = 0
    PAUSED = 1
    STILL = 2

class Clock:
    time: float
    events: int
    def __init__(self, time: float = 0, events: int = 0) -> None: ...

class DirectRunner:
    def __init__(self, process: Process, clock: Clock, stream: Stream) -> None: ...
    def advance(self, until: float, last_event: int) -> Outcome: ...

class QueueRunner:
    def __init__(self, process: Process, clock: Clock, stream: Stream) -> None: ...
    def advance(self, until: float, last_event: int) -> Outcome: ...
