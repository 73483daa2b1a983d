"""Turn a report's HTML page into a Word file. Text only ever goes in as text."""

import base64
import io
import re

import docx
import lxml.html
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml.ns import qn
from docx.shared import Emu, Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph
from lxml.html import HtmlElement

from m5c.report.word_tables import TABLE_TEXT_STYLE, Cell, add_element, table_element

# The room inside one-inch margins on US Letter paper, in inches. The height leaves space for a caption.
TEXT_WIDTH = 6.5
TALLEST_PICTURE = 7.8
# Pictures are drawn for a screen with 9-point text. At this scale, their text matches the tables'.
PICTURE_SCALE = 0.8
# Each of several pictures in one figure gets this share of the width, so that two fit on a line.
SIDE_BY_SIDE_SHARE = 0.47
# Word refuses a longer title in a document's properties.
LONGEST_TITLE = 255

FONT = "Arial"
INK = RGBColor(0x1F, 0x29, 0x33)
SMALL_STYLE = "Small Text"
CODE_STYLE = "Code"
# For each paragraph style: the size of its font, and the space before and after it, in points.
STYLES = {
    "Normal": (9.5, 0, 5),
    "Title": (17, 0, 4),
    "Heading 1": (13, 10, 3),
    "Heading 2": (10.5, 8, 2),
    "Heading 3": (9.5, 6, 2),
    "List Bullet": (9.5, 0, 3),
    "Caption": (8.5, 5, 5),
    SMALL_STYLE: (8, 2, 3),
    CODE_STYLE: (8, 4, 4),
    TABLE_TEXT_STYLE: (8, 1, 1),
}
HEADING_STYLES = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2"}
HEADING_STYLES |= dict.fromkeys(("h4", "h5", "h6"), "Heading 3")

_INLINE_TAGS = {"a", "b", "strong", "i", "em", "span", "code", "br", "sub", "sup"}
_SCREEN_ONLY_TAGS = {"nav", "script", "style"}
_NOT_ALLOWED_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Only what a browser collapses. An em space, which indents a table's row, is kept.
_WHITE_SPACE = re.compile(r"[ \t\r\n]+")


def as_word(page: str) -> bytes:
    """Return the contents of a .docx file that holds this page, without its interactive parts."""
    root = lxml.html.document_fromstring(_NOT_ALLOWED_IN_XML.sub(" ", page))
    document = _new_document(title=root.findtext(".//title") or "")
    _add(document, root.body)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _new_document(title: str) -> Document:
    """Return an empty document with our styles, margins and page numbers."""
    document = docx.Document()
    document.core_properties.title = title[:LONGEST_TITLE]
    document.core_properties.author = ""
    document.core_properties.comments = ""
    _define_styles(document)
    section = document.sections[0]
    section.left_margin = Inches(1)
    section.right_margin = Inches(1)
    section.top_margin = Inches(0.8)
    section.bottom_margin = Inches(0.8)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    page_number = add_element(footer.paragraph_format.element, "fldSimple", instr="PAGE")
    page_number.append(footer.add_run("1").element)
    return document


def _define_styles(document: Document) -> None:
    for name, (size, space_before, space_after) in STYLES.items():
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
        style = document.styles[name]
        # A heading names the theme's font, which would win over ours.
        for theme_font in style.element.findall(f".//{qn('w:rFonts')}"):
            theme_font.getparent().remove(theme_font)
        style.font.name = "Consolas" if name == CODE_STYLE else FONT
        style.font.size = Pt(size)
        style.font.color.rgb = INK
        style.paragraph_format.space_before = Pt(space_before)
        style.paragraph_format.space_after = Pt(space_after)
        style.paragraph_format.line_spacing = 1.0
    document.styles["Caption"].font.bold = False


def _add(document: Document, element: HtmlElement) -> None:
    """Add an element of the page, and all that it contains, to the document."""
    is_comment = not isinstance(element.tag, str)
    if is_comment or element.tag in _SCREEN_ONLY_TAGS or "screen" in element.classes:
        return
    if element.tag in HEADING_STYLES:
        heading = document.add_paragraph(_text(element), HEADING_STYLES[element.tag])
        heading.paragraph_format.page_break_before = "supplement" in element.classes
    elif element.tag == "table":
        _add_table(document, element)
    elif element.tag == "figure":
        _add_figure(document, element)
    elif element.tag == "pre":
        document.add_paragraph(element.text_content(), CODE_STYLE)
    elif element.tag == "dl":
        rows = [[Cell(_text(term)), Cell(_text(term.getnext()))] for term in element.iter("dt")]
        _add_grid(document, rows, n_heading_rows=0)
    elif "tiles" in element.classes:
        _add_tiles(document, element)
    elif "slopes" in element.classes:
        coefficients = [f"{_text(name)}: {_text(value)}" for name, value in element]
        document.add_paragraph("; ".join(coefficients), SMALL_STYLE)
    elif all(child.tag in _INLINE_TAGS for child in element):
        _add_text(document, element)
    else:
        for child in element:
            _add(document, child)


def _text(element: HtmlElement) -> str:
    """Return an element's text, with white space collapsed as a browser collapses it."""
    return _WHITE_SPACE.sub(" ", element.text_content()).strip(" ")


def _add_text(document: Document, element: HtmlElement) -> None:
    if not _text(element):
        return
    tones = {*element.classes, *element.getparent().classes}
    if tones & {"small", "subtitle"} or element.tag == "footer":
        style = SMALL_STYLE
    elif element.tag == "li":
        style = "List Bullet"
    else:
        style = None
    paragraph = document.add_paragraph(style=style)
    paragraph.paragraph_format.keep_with_next = element.tag == "summary"
    _add_runs(paragraph, element, all_bold="strong" in tones)


def _add_runs(paragraph: Paragraph, element: HtmlElement, all_bold: bool = False) -> None:
    """Copy an element's text into a paragraph, keeping what is bold or italic."""
    opening = _WHITE_SPACE.sub(" ", element.text or "").lstrip()
    paragraph.add_run(opening).bold = all_bold
    for child in element:
        run = paragraph.add_run(_text(child))
        run.bold = all_bold or child.tag in ("b", "strong")
        run.italic = child.tag in ("i", "em")
        paragraph.add_run(_WHITE_SPACE.sub(" ", child.tail or "")).bold = all_bold


def _add_caption(document: Document, caption: HtmlElement | None, keep_with_next: bool) -> None:
    if caption is None:
        return
    paragraph = document.add_paragraph(style="Caption")
    paragraph.paragraph_format.keep_with_next = keep_with_next
    paragraph.paragraph_format.keep_together = True
    _add_runs(paragraph, caption)


def _add_figure(document: Document, figure: HtmlElement) -> None:
    images = figure.findall(".//img")
    widest = TEXT_WIDTH if len(images) == 1 else TEXT_WIDTH * SIDE_BY_SIDE_SHARE
    paragraph = document.add_paragraph()
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_after = Pt(0)
    for image in images:
        _add_picture(paragraph, image, widest)
        paragraph.add_run(" ")
    _add_caption(document, figure.find("figcaption"), keep_with_next=False)


def _add_picture(paragraph: Paragraph, image: HtmlElement, widest: float) -> None:
    """Add a picture that is at most `widest` inches wide, with its description for screen readers."""
    description = image.get("alt", "")
    mime_type, _, content = image.get("src", "").partition(";base64,")
    if mime_type not in ("data:image/png", "data:image/jpeg"):
        paragraph.add_run(f"[{description}: Word cannot hold this kind of picture.]")
        return
    run = paragraph.add_run()
    picture = run.add_picture(io.BytesIO(base64.b64decode(content)))
    scale = min(PICTURE_SCALE, Inches(widest) / picture.width, Inches(TALLEST_PICTURE) / picture.height)
    picture.width = Emu(int(picture.width * scale))
    picture.height = Emu(int(picture.height * scale))
    for frame in run.element.iter(qn("wp:inline")):
        # Unless these are given, LibreOffice pads a picture, and two no longer fit on a line.
        frame.set("distL", "0")
        frame.set("distR", "0")
    for properties in run.element.iter(qn("wp:docPr")):
        properties.set("descr", description)


def _add_tiles(document: Document, tiles: HtmlElement) -> None:
    """Add the key figures as a table with one column for each."""
    labels = [Cell(_text(label)) for label, _, _ in tiles]
    values = [Cell(_text(value), is_large=True) for _, value, _ in tiles]
    notes = [Cell(_text(note)) for _, _, note in tiles]
    _add_grid(document, [labels, values, notes], n_heading_rows=0)


def _add_table(document: Document, table: HtmlElement) -> None:
    _add_caption(document, table.find("caption"), keep_with_next=True)
    rows = [[_cell(cell) for cell in row.xpath("./th|./td")] for row in table.iter("tr")]
    rows = [row for row in rows if row]
    if not rows:
        return
    following = table.getparent().getnext()
    has_note = following is not None and "table-note" in following.get("class", "")
    _add_grid(document, rows, n_heading_rows=len(table.xpath("./thead/tr")), has_note=has_note)


def _cell(element: HtmlElement) -> Cell:
    span = element.get("colspan", "1")
    return Cell(
        text=_text(element),
        is_number="number" in element.classes,
        is_flagged="flag" in element.classes,
        span=int(span) if span.isdecimal() else 1,
    )


def _add_grid(document: Document, rows: list[list[Cell]], n_heading_rows: int, has_note: bool = False) -> None:
    table = table_element(rows, n_heading_rows, TEXT_WIDTH, keep_with_note=has_note)
    # The body's last element describes the page, and must stay last.
    document.element.body[-1].addprevious(table)
    if not has_note:
        # Word joins two tables that touch, and sets the next paragraph hard against the last rule.
        spacer = document.add_paragraph(style=TABLE_TEXT_STYLE)
        spacer.paragraph_format.line_spacing = Pt(4)
