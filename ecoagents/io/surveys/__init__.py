"""Reading surveys of presence and absence."""

from ecoagents.io.surveys.reading import read_surveys as read_surveys
