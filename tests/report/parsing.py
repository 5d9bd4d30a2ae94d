"""Reports as a browser would read them."""

from html.parser import HTMLParser

from markdown_it import MarkdownIt

HOSTILE = [
    "<script>alert(1)</script>",
    "'><img src=x onerror=alert(1)>",
    "![a](http://example.com) *b* _c_ `d` | e &amp; \\",
    "```\n# f\u202e",
]


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.texts.append(text)


def parsed(text, format):
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return Parsed(text if format == "html" else markdown.render(text))
