"""A page in Chromium that fails its test on any script error, and on any request that leaves its own server."""

import contextlib
import shutil

import pytest
from playwright.async_api import async_playwright, expect

expect.set_options(timeout=60_000)

MARKUP = '<img src=x onerror="document.title=1"></script><a href="//example.invalid">x</a>'


@contextlib.asynccontextmanager
async def browsing(url, **options):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium")
    own = ("data:", "blob:", "/".join(url.split("/")[:3]))
    problems = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program)
        page = await browser.new_page(**options)
        page.set_default_timeout(60_000)
        page.on("pageerror", problems.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and problems.append(line.text))
        page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        await page.goto(url)
        yield page
        await browser.close()
    assert problems == []
