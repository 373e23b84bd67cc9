"""`gridrisk serve`: the live monitor."""

import logging
from argparse import ArgumentParser, Namespace

from models.errors import InputError
from monitor.commands import options
from monitor.daemon import logs
from monitor.daemon.daemon import Daemon
from monitor.daemon.signals import Signals
from monitor.settings.sources import add_flags, read_settings

log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser, required=False)
    method = "horizons", "cov", "budget", "network", "seed", "above", "threshold_mw", "power_flow"
    places = "grid", "broker", "db", "http", "timezone"
    add_flags(parser, *places, *method, "dependent_trip_share", "forecast_errors", "log_format")


def run(args: Namespace) -> None:
    settings = read_settings(args)
    logs.configure(settings.log_format, settings.log_level)
    with Signals() as signals, Daemon(settings) as daemon:
        while (request := signals.wait(1.0)) != "stop":
            if request == "reload":
                _reload(daemon, args)
            daemon.take_up_refits()
    log.info("stopped")


def _reload(daemon: Daemon, args: Namespace) -> None:
    try:
        settings = read_settings(args)
        daemon.reload(settings)
    except Exception as error:  # Nothing in a file that someone has just edited may end the daemon.
        unforeseen = not isinstance(error, InputError)
        log.error("reload refused, so the old settings stay: %s", error, exc_info=unforeseen)
        daemon.metrics.reloaded.set(0)
        return
    logs.configure(settings.log_format, settings.log_level)
    log.info("reloaded the settings")
    daemon.metrics.reloaded.set(1)
