"""The browser of the report's tests. `python -m tests.browser` installs one, unless the machine has one.

That is Debian's Chromium where root may install it, and else Playwright's own build, in the user's cache.
"""

import os
import platform
import shutil
import subprocess
import sys

from playwright.sync_api import Playwright, sync_playwright

_NAMES = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_APT = (["update", "-qq"], ["install", "-qq", "-y", "--no-install-recommends", "chromium", "fonts-liberation"])


def find(playwright: Playwright) -> str | None:
    """Return the path of a Chromium: the one that `XVA_TEST_BROWSER` names, the machine's, or Playwright's."""
    names = os.environ.get("XVA_TEST_BROWSER", ""), *_NAMES, playwright.chromium.executable_path
    return next(filter(None, map(shutil.which, filter(None, names))), None)


def _found() -> str | None:
    with sync_playwright() as playwright:
        return find(playwright)


def main() -> str | None:
    is_root = sys.platform == "linux" and os.geteuid() == 0
    if is_root and platform.freedesktop_os_release()["ID"] == "debian" and not _found():
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        for arguments in _APT:
            subprocess.run(
                ["apt-get", "-o", "DPkg::Lock::Timeout=300", *arguments], env=quiet, stdout=subprocess.DEVNULL
            )
    if not _found():
        subprocess.run(
            [sys.executable, "-m", "playwright", "install", "chromium", "--no-shell", *["--with-deps"] * is_root]
        )
    return None if _found() else "No browser could be installed. Install Chromium, or name one in XVA_TEST_BROWSER."


if __name__ == "__main__":
    sys.exit(main())
