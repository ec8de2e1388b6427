from ecoagents._ext.process import Process
from ecoagents._ext.runners import Clock, Outcome
from ecoagents._ext.stream import Stream

class RejectionRunner:
    def __init__(self, process: Process, clock: Clock, stream: Stream) -> None: ...
    def advance(self, until: float, last_event: int) -> Outcome: ...
