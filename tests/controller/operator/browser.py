"""Headless Chromium, kept from calling anywhere by itself."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.servers import program

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@asynccontextmanager
async def chromium():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"), args=_FLAGS.split())
        try:
            yield browser
        finally:
            await browser.close()


async def set_hidden(page, hidden):
    """A headless page is never out of sight, so this tells it what a browser would."""
    await page.evaluate(
        """(value) => {
          Object.defineProperty(document, "hidden", { value, configurable: true });
          document.dispatchEvent(new Event("visibilitychange"));
        }""",
        hidden,
    )
