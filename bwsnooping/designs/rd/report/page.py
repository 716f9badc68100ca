"""A report as HTML that needs no other file, no network and no script."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import count
from typing import NamedTuple

from bwsnooping.designs.rd.report.section import CONCERN, INCONCLUSIVE, NOT_RUN, Picture, Section
from bwsnooping.designs.rd.report.style import STYLE
from bwsnooping.report import words
from bwsnooping.report.blocks import Block, Facts, Heading, Table, as_html, tag

GENERATOR = '<meta name="generator" content="bwsnooping">'
# Nothing is green: a check that does not reject has shown nothing.
_LOOKS = {CONCERN: "concern", INCONCLUSIVE: "concern", NOT_RUN: "absent"}


class Contents(NamedTuple):
    """What a page shows: the attributes of the same names of an `RdReport`."""

    title: str
    facts: Sequence[tuple[str, str]]
    verdict: str
    judged: Sequence[Section]
    sections: Mapping[str, Section]
    warnings: Sequence[str]
    option_notes: Sequence[str]
    methods: str
    references: Sequence[str]
    command_line: str
    call: str
    made_with: str


def whole(report: Contents) -> str:
    """The page."""
    head = [
        '<meta charset="utf-8">',
        GENERATOR,
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(words.printable(report.title))}</title>",
        '<link rel="icon" href="data:,">',
        "<style>body { margin: 0; background: white } @page { margin: 18mm 16mm }</style>",
    ]
    lines = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>"]
    return "\n".join([*lines, article(report), "</body>", "</html>"])


def article(report: Contents) -> str:
    """The report with its style, which touches nothing around it."""
    figure_numbers, told = count(1), set[str]()
    references = _listed(report.references, "references")
    leading = [section for section in report.sections.values() if section.name == "effect"]
    parts = [
        tag("h1", report.title),
        _block(Facts(report.facts)),
        *(_part(s.name, s.title, _lead(s, figure_numbers)) for s in leading),
        _part("overview", "Overview", _overview(report)),
        _part("warnings", "Warnings and notes", _warnings(report)),
        *(
            _part(s.name, s.title, _section(s, figure_numbers, told))
            for s in report.sections.values()
            if s not in leading
        ),
        _part("methods", "Methods", [tag("p", report.methods), references]),
        _part("rerun", "To rerun it", _rerun(report)),
    ]
    opening = '<article class="bwsnooping-report tex2jax_ignore mathjax_ignore">'
    return "\n".join([f"<style>{STYLE}</style>", opening, *parts, "</article>"])


def _part(name: str, title: str, content: Iterable[str]) -> str:
    return "\n".join([f'<section id="{name}">', tag("h2", title), *content, "</section>"])


def _listed(items: Iterable[str], look: str) -> str:
    content = "".join(tag("li", item) for item in items)
    return content and f'<ul class="{look}">{content}</ul>'


def _finding(section: Section) -> str:
    return f'<span class="finding {_LOOKS.get(section.finding, "")}">{section.finding}</span>'


def _lead(effect: Section, figure_numbers: Iterator[int]) -> Iterator[str]:
    """The answer, its figure and what it assumes."""
    yield f'<p class="verdict">{_finding(effect)} {tag("span", effect.verdict)}</p>'
    yield from (_figure(picture, next(figure_numbers)) for picture in effect.pictures)
    yield from (_block(block) for block in effect.details if isinstance(block, str))


def _overview(report: Contents) -> Iterator[str]:
    yield f'<div class="lead">{tag("p", report.verdict)}</div>'
    yield '<table class="overview"><tbody>'
    for one in report.judged:
        n_warnings, caveat = len(one.warnings), ""
        tested = "" if math.isnan(one.p_value) else words.p_value(one.p_value)
        if n_warnings:
            caveat = (
                f'<a class="caveat" href="#warnings">{words.counted(n_warnings, "warning")}</a>'
            )
        yield (
            f'<tr><th scope="row"><a href="#{one.name}">{one.title}</a></th>'
            f"<td>{_finding(one)}</td>{tag('td', tested)}<td>{caveat}</td></tr>"
        )
    yield "</tbody></table>"


def _warnings(report: Contents) -> Iterator[str]:
    yield _listed(report.warnings, "warnings") or tag("p", "No part issued a warning.")
    yield _listed(report.option_notes, "notes")


def _section(section: Section, figure_numbers: Iterator[int], told: set[str]) -> Iterator[str]:
    """Without the notes in `told`, which earlier sections have shown."""
    if section.verdict:
        yield f'<p class="verdict">{_finding(section)} {tag("span", section.verdict)}</p>'
    for picture in section.pictures:
        yield _figure(picture, next(figure_numbers))
    yield from map(_block, section.details)
    for look, sentences in (("warnings", section.warnings), ("notes", section.notes)):
        yield _listed((sentence for sentence in sentences if sentence not in told), look)
        told.update(sentences)


def _figure(picture: Picture, number: int) -> str:
    label = escape(words.printable(picture.caption))
    svg = picture.svg.replace("<svg", f'<svg role="img" aria-label="{label}"', 1)
    return f"<figure>{svg}{tag('figcaption', f'Figure {number}. {picture.caption}')}</figure>"


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        # The section has a title of its own.
        return block.method and tag("p", block.method[:1].upper() + block.method[1:])
    if isinstance(block, Facts):
        return (
            f"<dl>{''.join(tag('dt', name) + tag('dd', text) for name, text in block.pairs)}</dl>"
        )
    if isinstance(block, Table):
        return f'<div class="numbers" tabindex="0">{as_html([block])}</div>'
    return as_html([block])


def _rerun(report: Contents) -> Iterator[str]:
    for label, code in (("On the command line:", report.command_line), ("In Python:", report.call)):
        if code:
            yield f"{tag('p', label)}<pre>{escape(code)}</pre>"
    yield tag("p", f"Made with bwsnooping {report.made_with}. This page holds no rows of data.")
