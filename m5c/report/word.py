"""Turn a report's page into a Word file. Text only ever goes in as text."""

import base64
import io
import re
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Inches, Pt, RGBColor
from lxml import html

_WIDTH, _HEIGHT = 6.5, 7.8  # inches, inside the margins
_INLINE = {"a", "b", "strong", "i", "em", "span", "code", "br", "sub", "sup"}


def as_word(page: str) -> bytes:
    # XML has no place for most control characters.
    tree = html.document_fromstring(re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", " ", page))
    writer = _Writer(tree.findtext(".//title") or "")
    writer.add(tree.body)
    writer.document.save(out := io.BytesIO())
    return out.getvalue()


def _text(element: Any) -> str:
    return " ".join(element.text_content().split())


def _set(parent: Any, tag: str, **attributes: str) -> Any:
    parent.append(element := OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()}))
    return element


class _Writer:
    def __init__(self, title: str) -> None:
        self.document = document = docx.Document()
        document.core_properties.title, document.core_properties.author = title[:250], ""
        document.core_properties.comments = ""
        section = document.sections[0]
        section.left_margin = section.right_margin = Inches(1)
        for name, size in {"Normal": 10, "Title": 22, "Heading 1": 15, "Heading 2": 12, "Caption": 9}.items():
            font = document.styles[name].font
            font.size, font.color.rgb = Pt(size), RGBColor(0x1F, 0x29, 0x33)
        document.styles["Normal"].font.name, document.styles["Caption"].font.bold = "Arial", False
        document.styles["Normal"].paragraph_format.space_after = document.styles[
            "Caption"
        ].paragraph_format.space_before = Pt(6)
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _set(footer._p, "fldSimple", instr="PAGE").append(footer.add_run("1")._r)

    def add(self, element: Any) -> None:
        tag, classes = element.tag, element.get("class", "").split() if isinstance(element.tag, str) else []
        if not isinstance(tag, str) or tag in ("nav", "script", "style") or "screen" in classes:
            return
        if re.fullmatch("h[1-6]", tag):
            self.document.add_heading(_text(element), min(int(tag[1]) - 1, 3))
        elif tag == "table":
            self._table(element)
        elif tag == "figure":
            self._figure(element)
        elif tag == "pre":
            font = self.document.add_paragraph().add_run(element.text_content()).font
            font.name, font.size = "Consolas", Pt(8.5)
        elif "tiles" in classes:
            self._grid([[_text(tile[at]) for tile in element] for at in range(3)], [False] * len(element), 10)
        elif "slopes" in classes:
            self.document.add_paragraph().add_run(
                "; ".join(f"{_text(item[0])}: {_text(item[1])}" for item in element)
            ).font.size = Pt(8.5)
        elif tag == "dl":
            self._grid(
                [[_text(term), _text(term.getnext())] for term in element.iter("dt")], [False, False], 8.5, head=False
            )
        elif all(child.tag in _INLINE for child in element):
            if _text(element):
                paragraph = self.document.add_paragraph(style="List Bullet" if tag == "li" else None)
                paragraph.paragraph_format.keep_with_next = tag == "summary"
                self._runs(paragraph, element, "strong" in element.getparent().get("class", ""))
        else:
            for child in element:
                self.add(child)

    def _runs(self, paragraph: Any, element: Any, bold: bool = False) -> None:
        paragraph.add_run(re.sub(r"\s+", " ", element.text or "").lstrip()).bold = bold
        for child in element:
            run = paragraph.add_run(_text(child))
            run.bold, run.italic = bold or child.tag in ("b", "strong"), child.tag in ("i", "em")
            paragraph.add_run(re.sub(r"\s+", " ", child.tail or "")).bold = bold

    def _caption(self, element: Any, above: bool) -> None:
        if element is not None:
            paragraph = self.document.add_paragraph(style="Caption")
            paragraph.paragraph_format.keep_with_next = above
            self._runs(paragraph, element)

    def _figure(self, figure: Any) -> None:
        images, paragraph = figure.findall(".//img"), self.document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        for at, image in enumerate(images):
            kind, _, content = image.get("src", "").partition(";base64,")
            if kind not in ("data:image/png", "data:image/jpeg"):
                paragraph.add_run(f"[{image.get('alt')}: Word cannot hold this kind of picture.]")
                continue
            if at:
                paragraph.add_run(" ")
            shape = paragraph.add_run().add_picture(io.BytesIO(base64.b64decode(content)))
            scale = min(
                1, Inches(_WIDTH if len(images) == 1 else _WIDTH / 2.25) / shape.width, Inches(_HEIGHT) / shape.height
            )
            shape.width, shape.height = Emu(int(shape.width * scale)), Emu(int(shape.height * scale))
            shape._inline.docPr.set("descr", image.get("alt", ""))
        self._caption(figure.find("figcaption"), above=False)

    def _table(self, table: Any) -> None:
        self._caption(table.find("caption"), above=True)
        rows = [row.xpath("./th|./td") for row in table.iter("tr")]
        if width := max(map(len, rows), default=0):
            texts = [[*map(_text, row), *[""] * (width - len(row))] for row in rows]
            self._grid(
                texts, [at < len(rows[-1]) and "number" in rows[-1][at].get("class", "") for at in range(width)], 8
            )

    def _grid(self, rows: list[list[str]], numeric: list[bool], size: float, head: bool = True) -> None:
        table = self.document.add_table(len(rows), len(numeric))
        table.autofit = False
        borders = _set(table._tbl.tblPr, "tblBorders")
        table._tbl.tblPr.find(qn("w:tblLayout")).addprevious(borders)
        margins = _set(table._tbl.tblPr, "tblCellMar")
        table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
        for side in ("left", "right"):
            _set(margins, side, w="45", type="dxa")
        for side in ("top", "bottom", "insideH"):
            _set(borders, side, val="single", sz="4", color="C8CED6")
        # A column is as wide as its longest number, or a fair part of its longest text.
        needs = [
            3 + max(min(max(len(row[at]) for row in rows[head:] or rows), 32), *map(len, rows[0][at].split() or [""]))
            for at in range(len(numeric))
        ]
        spare = max(sum(needs) - 108, 0) / max(
            sum(need for need, right in zip(needs, numeric, strict=True) if not right), 1
        )
        needs = [
            need if right else round(need * max(1 - spare, 0.4)) for need, right in zip(needs, numeric, strict=True)
        ]
        for column, need in zip(table.columns, needs, strict=True):
            column.width = Inches(_WIDTH * need / sum(needs))
        for number, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            _set(row._tr.get_or_add_trPr(), "cantSplit")
            if head and not number:
                _set(row._tr.get_or_add_trPr(), "tblHeader")
            for cell, text, right, need in zip(row.cells, texts, numeric, needs, strict=True):
                cell.width, paragraph = Inches(_WIDTH * need / sum(needs)), cell.paragraphs[0]
                run, style = paragraph.add_run(text), paragraph.paragraph_format
                run.font.size, run.bold = Pt(size), head and not number
                style.space_before = style.space_after = Pt(1.5)
                style.keep_with_next = number < (len(rows) - 1 if len(rows) < 12 else 2)
                style.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else None
        self.document.add_paragraph().paragraph_format.space_after = Pt(0)
