"""What a reader of an HTML page gets."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.words, self.addresses, self.ids = "", [], [], set()
        self.feed(html)
        self.close()

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data
            self.words += data.split()

    def handle_starttag(self, tag, attrs):
        self.addresses += [value for name, value in attrs if name in ("src", "href")]
        self.ids |= {value for name, value in attrs if name == "id"}
