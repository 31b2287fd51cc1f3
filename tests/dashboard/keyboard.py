"""Work a page with keys alone. A control that Tab cannot reach, or that shows no focus, fails the test."""

from playwright.sync_api import expect

MOST_TABS = 400

# 0 if the element has the focus, and otherwise whether it comes after (1) or before (-1) the one that has.
_DIRECTION = """target => target === document.activeElement ? 0
    : document.activeElement.compareDocumentPosition(target) & Node.DOCUMENT_POSITION_FOLLOWING ? 1 : -1"""
_SHOWS_FOCUS = """target => [target, target.parentElement].some(
    (node) => getComputedStyle(node).outlineStyle !== "none" && getComputedStyle(node).opacity !== "0")"""


class Keyboard:
    def __init__(self, page):
        self.page, self.keys = page, page.keyboard
        # Playwright starts to catch file dialogs a moment after its first listener is added, and a key can be quicker.
        page.on("filechooser", lambda _: None)

    def reach(self, target):
        expect(target).to_be_visible()
        expect(target).to_be_enabled()
        for _ in range(MOST_TABS):
            if not (direction := target.evaluate(_DIRECTION)):
                assert target.evaluate(_SHOWS_FOCUS), f"{target} does not show that it has the focus"
                return
            self.keys.press("Tab" if direction > 0 else "Shift+Tab")
        raise AssertionError(f"Tab does not reach {target}")

    def press(self, target):
        self.reach(target)
        self.keys.press("Enter")

    def button(self, name):
        self.press(self.page.get_by_role("button", name=name, exact=True))

    def link(self, name):
        self.press(self.page.get_by_role("link", name=name, exact=True))

    def tick(self, target):
        self.reach(target)
        self.keys.press("Space")

    def type(self, target, text):
        self.reach(target)
        self.keys.press("ControlOrMeta+a")
        self.keys.type(text)

    def choose(self, menu, title):
        """By arrow keys, through every choice on the way."""
        self.reach(menu)
        expect(menu).to_contain_text(title)
        wanted = menu.locator("option").all_text_contents().index(title)
        steps = wanted - menu.evaluate("menu => menu.selectedIndex")
        for _ in range(abs(steps)):
            self.keys.press("ArrowDown" if steps > 0 else "ArrowUp")
        expect(menu).to_be_focused()

    def give_file(self, target, path):
        self.reach(target)
        with self.page.expect_file_chooser() as chooser:
            self.keys.press("Space")
        chooser.value.set_files(path)

    def download(self, name):
        with self.page.expect_download() as started:
            self.button(name)
        return started.value.path()
