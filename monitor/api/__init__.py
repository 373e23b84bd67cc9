"""The Python interface, which `monitor` and `gridrisk` export."""

from adapters.history.trends import Trend
from models.errors import InputError
from models.outlook.outlook import Outlook
from models.statistics.estimate import Estimate
from monitor.api.answers import Flows, Result
from monitor.api.frames import to_frame
from monitor.api.inputs import load_case
from monitor.api.questions import assess, flows, history, outlook

__all__ = [
    "Estimate",
    "Flows",
    "InputError",
    "Outlook",
    "Result",
    "Trend",
    "assess",
    "flows",
    "history",
    "load_case",
    "outlook",
    "to_frame",
]
