"""Starting a source that has an `OtherSource` section. It has no sequence of its own."""

from controller.control.sensing.observation import SourceReport, SourceState
from controller.control.sequences.black_start import REASONS, SOURCES_HELD, BlackStart


def run_command(source: SourceReport, black_start: BlackStart) -> tuple[bool, str] | None:
    """Such a source runs whenever its report says that it can start. None while it needs no command."""
    if not source.startable:
        return None
    if black_start.step in SOURCES_HELD and source.state is not SourceState.RUNNING:
        return False, REASONS[black_start.step]
    return True, "Running automatically"
