"""Working a page as a user does, and what its figures should be by the summary's tables."""

import re
import time
from collections import deque
from urllib.parse import urlencode

import numpy as np
import pandas as pd

DESKTOP, PHONE = {"width": 1366, "height": 800}, {"width": 390, "height": 844}


class Tab:
    def __init__(self, page):
        self.page, self.downloaded = page, deque([0.0] * 10, maxlen=10)

    def __getattr__(self, name):
        return getattr(self.page, name)

    def settled(self):
        self.page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.page.wait_for_selector("body[aria-busy=false]")
        return self

    def go(self, **address):
        self.page.evaluate("(hash) => void (location.hash = hash)", urlencode(address))
        return self.settled()

    def resized(self, size):
        self.page.set_viewport_size(size)
        return self.settled()

    def find(self, text):
        self.page.fill("#search", text)
        self.page.wait_for_function(
            "(text) => new URLSearchParams(location.hash.slice(1)).get('find') === text", arg=text
        )

    def download(self, listing):
        """Save a list. Chromium drops an eleventh download within a second, so that one waits."""
        time.sleep(max(self.downloaded[0] + 1.05 - time.monotonic(), 0))
        with self.page.expect_download() as started:
            self.page.click(f"#{listing} .heading button")
        self.downloaded.append(time.monotonic())
        return started.value.path()

    def saved(self, listing, **options):
        """The whole of a list, from the file that it saves."""
        if not self.page.locator(f"#{listing} table").count():
            return pd.DataFrame()
        return pd.read_csv(self.download(listing), keep_default_na=False, na_values=[""], **options)

    def rows(self, listing):
        """The cells that a list shows, by their headings."""
        script = (
            "(rows) => rows.map((row) => [...row.cells].filter((own) => own.offsetParent).map((own) => own.innerText))"
        )
        headings, *rows = self.page.eval_on_selector_all(f"#{listing} tr", script)
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def facts(self):
        pairs = self.page.eval_on_selector_all(
            "#details dt", "(all) => all.map((own) => [own, own.nextSibling].map((part) => part.innerText))"
        )
        return dict(pairs[::-1])

    def attributes(self, selector, name):
        return self.page.eval_on_selector_all(selector, "(all, name) => all.map((own) => own.getAttribute(name))", name)

    def chart(self, name):
        return self.page.evaluate("(id) => document.getElementById(id).data", name)

    def sticking_out(self):
        """What makes the page or one of its lists scroll sideways."""
        script = """(all) => all.filter((own) => own.scrollWidth > own.clientWidth + 1)
            .map((own) => own.parentNode.id ?? "page")"""
        return self.page.eval_on_selector_all("html, .scrolls", script)


def numbers(text):
    return [float(own.replace(",", "")) for own in re.findall(r"(?<![\d,.(<>])\d[\d,]*(?:\.\d+)?(?![\d,.]*%)", text)]


def accounted(tab):
    """The amounts in the picture's caption: of the view, inside its discs, in its lines, and not drawn."""
    sentence = re.search(r"(?:graph|It|it) has ((?:a weight of )?\d.*?)\. ", tab.inner_text("#caption"))[1]
    parts = (re.search(rf"([\d,.]+) \(\S+%\) {words}", sentence) for words in ("inside", "in ", "not drawn"))
    return numbers(sentence)[0], *(numbers(part[1])[0] if part else 0 for part in parts)


def nodes_by_level(summary):
    """The table of nodes, with the stable id of each one's group on each level in the columns 0, 1 and so on."""
    nodes = summary.nodes.to_pandas()
    for level, groups in summary.levels.to_pandas().groupby("level"):
        nodes[level] = groups.set_index("id").stable_id[nodes[f"level_{level}" if level else "supernode"]].to_numpy()
    return nodes


class Sums:
    """The amounts between the groups of a level, counted from a graph's edges: `src`, `dst` and `amount`."""

    def __init__(self, edges, nodes, level, directed):
        groups = nodes.set_index("id")[level]
        src, dst = groups[edges.src].to_numpy(), groups[edges.dst].to_numpy()
        self.amounts, self.directed, self.sizes = edges.amount.to_numpy(), directed, groups.value_counts()
        self.src, self.dst = (src, dst) if directed else (np.minimum(src, dst), np.maximum(src, dst))
        self.pairs = pd.Series(self.amounts).groupby([self.src, self.dst]).sum().to_dict()
        self.out, self.into = (pd.Series(self.amounts).groupby(own).sum().to_dict() for own in (src, dst))

    def total(self, group):
        return self.amounts[(self.src == group) | (self.dst == group)].sum()

    def inside(self, group):
        return self.pairs.get((group, group), 0)

    def by_chance(self, src, dst):
        if self.directed:
            return self.out.get(src, 0) * self.into.get(dst, 0) / self.amounts.sum()
        one, other = (self.out.get(own, 0) + self.into.get(own, 0) for own in (src, dst))
        return one * other / (2 * self.amounts.sum()) / (1 + (src == dst))

    def key(self, src, dst):
        return (src, dst) if self.directed else (min(src, dst), max(src, dst))

    def of(self, ties, column="edges"):
        """A saved list of ties, in the form of `pairs`."""
        return {self.key(row["src_id"], row["dst_id"]): row[column] for row in ties.to_dict("records")}


def simple(rows, directed):
    """Rows as `Sums` takes them: without loops and repeats, and each with an amount of 1."""
    edges = pd.DataFrame(np.asarray(rows) if directed else np.sort(rows, axis=1), columns=["src", "dst"])
    return edges[edges.src != edges.dst].drop_duplicates().assign(amount=1)


def read_rows(path):
    return pd.read_csv(path, sep=r"\s+", header=None, comment="#")
