"""Finding the controller that `status` and `report` mean."""

import os
from pathlib import Path

from controller.errors import InputError
from controller.operator.files import read_record
from controller.operator.identity import FILE_NAME, Identity, identity_of, url_of
from controller.site import load_site
from controller.state_dir import INSTALLED_SITE_FILE, default_state_dir


def locate(site_name: str | None, state_dir: Path | None) -> tuple[Identity, Path]:
    """From a site, from a state directory, or with neither from the installed site."""
    if site_name and state_dir is None and os.access(Path(site_name, FILE_NAME), os.R_OK):
        state_dir, site_name = Path(site_name), None
    if state_dir is None and (chosen := os.environ.get("MEBRAT_STATE_DIR")):
        state_dir = Path(chosen)
    if site_name is None and state_dir is not None:
        if not os.access(state_dir / FILE_NAME, os.R_OK):
            raise InputError(
                f"{state_dir}: no controller has run here, or this user may not read it. Check --state-dir."
            )
        return read_record(state_dir / FILE_NAME, Identity), state_dir
    if site_name is None and not os.access(INSTALLED_SITE_FILE, os.R_OK):
        raise InputError(
            f"There is no {INSTALLED_SITE_FILE} that this user may read. Name a SITE, or give --state-dir."
        )

    site = load_site(site_name or str(INSTALLED_SITE_FILE))
    state_dir = state_dir or default_state_dir(site.site.id, site.folder)
    page = site.operator.page
    page_url = url_of(page.host, page.port) if page.enabled and page.port else ""
    try:
        left = read_record(state_dir / FILE_NAME, Identity)
    except InputError:
        return identity_of(site, page_url), state_dir
    if left.id != site.site.id:
        raise InputError(
            f'{state_dir}: it holds the records of "{left.id}". Name that site, or check --state-dir.'
        )
    return identity_of(site, left.page_url or page_url), state_dir
