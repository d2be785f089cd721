"""How long the app keeps its visitors waiting: `python -m tests.benchmarks.app`.

One visitor is a real Chromium. The crowd speaks Bokeh's protocol on loopback without drawing,
since twenty browsers on the server's cores would measure the browsers.
"""

import argparse
import asyncio
import json
import re
import statistics
import sys
import time

import numpy as np
import psutil
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from tests.browser import chromium, watched_page
from tests.views.serving import handle, served, wait_for_status

# From the key's going down until the frame after that in which the estimate has new values.
_STOPWATCH = """() => {
  const figure = [...Bokeh.documents[0].all_models].find(m => m.title?.text?.startsWith("Estimate"))
  const source = figure.renderers[0].data_source, old = source.data.image[0]
  const frame = () => new Promise(requestAnimationFrame)
  window.waited = new Promise(done => addEventListener("keydown", async event => {
    while (source.data.image[0] === old) await frame()
    await frame(); await frame()
    done((performance.now() - event.timeStamp) / 1000)
  }, {once: true, capture: true}))
}"""


def one_visitor(url, repeats):
    """Returns the longest of the medians."""
    medians = []
    print("From a slider's move to the new estimate on screen, in s: median (longest)")
    with chromium() as browser, watched_page(browser) as page:
        for most in (10, 120):
            for h, below in ((4, 1), (9, 4), (16, 9)):
                page.goto(f"{url}?h={below}&max_iter={most}")
                wait_for_status(page, f"h = {below},")
                waits = []
                for _ in range(repeats):
                    page.wait_for_timeout(500)
                    slider = handle(page, "h, pixels")
                    slider.focus()
                    page.evaluate(_STOPWATCH)
                    page.keyboard.press("ArrowRight")
                    waits.append(page.evaluate("window.waited"))
                    wait_for_status(page, f"h = {h},")
                    page.keyboard.press("ArrowLeft")
                    wait_for_status(page, f"h = {below},")
                medians.append(median := statistics.median(waits))
                print(
                    f"  h = {h:2}, max_iter = {most:3}: {median:.2f} ({max(waits):.2f})", flush=True
                )
    return max(medians)


class Visitor:
    async def open(self, url):
        response = await AsyncHTTPClient(max_clients=100).fetch(url, request_timeout=600)
        token = re.search(r'"token":\s*"([^"]+)"', response.body.decode())[1]
        self.socket = await websocket_connect(
            url.replace("http", "ws") + "ws", subprotocols=["bokeh", token]
        )
        await self.until('"ACK"')
        await self.send("PULL-DOC-REQ", {})
        document = await self.until('"SNR (dB)"')
        sliders = re.split(r'"name":\s*"Slider",\s*"id":\s*"', document)[1:]
        self.slider = next(s for s in sliders if '"SNR (dB)"' in s).split('"')[0]
        ready = {"type": "event", "name": "document_ready", "values": {"type": "map"}}
        await self.patch(kind="MessageSent", msg_type="bokeh_event", msg_data=ready)
        await self.until("stopped after")

    async def send(self, kind, content):
        for part in ({"msgid": str(time.monotonic_ns()), "msgtype": kind}, {}, content):
            await self.socket.write_message(json.dumps(part))

    async def patch(self, **event):
        await self.send("PATCH-DOC", {"events": [event]})

    async def until(self, text):
        while True:
            message = await asyncio.wait_for(self.socket.read_message(), 600)
            if message is None or (isinstance(message, str) and "Problem:" in message):
                raise RuntimeError(f"The server gave up: {message}")
            if isinstance(message, str) and text in message:
                return message

    async def move(self, snr):
        """Seconds until the new estimate has been sent. Returns once the charts have, too."""
        began = time.monotonic()
        await self.patch(kind="ModelChanged", model={"id": self.slider}, attr="value", new=snr)
        await self.until('"image"')
        waited = time.monotonic() - began
        await self.until("stopped after")
        return waited


async def crowd(server, count, moves):
    process, rng = psutil.Process(server.pid), np.random.default_rng(0)
    before = peak = process.memory_info().rss

    def report(what, waits):
        print(f"  {what}: {np.median(waits):.2f} ({max(waits):.2f})", flush=True)

    async def watch_memory():
        nonlocal peak
        while True:
            peak = max(peak, process.memory_info().rss)
            await asyncio.sleep(0.1)

    async def arrive(visitor):
        began = time.monotonic()
        await visitor.open(server.url)
        return time.monotonic() - began

    async def play(visitor):
        waits = []
        for snr in range(40, 40 + moves):
            await asyncio.sleep(rng.uniform(0, 30))
            waits.append(await visitor.move(snr))
        return waits

    watcher, visitors = asyncio.create_task(watch_memory()), [Visitor() for _ in range(count)]
    print(f"{count} visitors' waits, in s: median (longest)")
    report("all open the page at once", await asyncio.gather(*map(arrive, visitors)))
    report("all move a slider at once", await asyncio.gather(*(v.move(20) for v in visitors)))
    report("each moves one about every 15 s", np.ravel(await asyncio.gather(*map(play, visitors))))
    watcher.cancel()
    for visitor in visitors:
        visitor.socket.close()
    print(f"The server's memory: {before / 2**20:.0f} MB before, {peak / 2**20:.0f} MB at most")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=20, help="0 leaves the crowd out")
    parser.add_argument("--repeats", type=int, default=3, help="moves of each slider")
    parser.add_argument("--no-browser", action="store_true")
    arguments = parser.parse_args()
    slowest = 0
    if not arguments.no_browser:
        with served() as server:
            slowest = one_visitor(server.url, arguments.repeats)
    if arguments.visitors:
        with served() as server:
            asyncio.run(crowd(server, arguments.visitors, arguments.repeats))
    return int(slowest > 1)


if __name__ == "__main__":
    sys.exit(main())
