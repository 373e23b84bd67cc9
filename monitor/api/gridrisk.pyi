# Installed as the stub of the module `gridrisk`.
from monitor import *  # noqa: F403
