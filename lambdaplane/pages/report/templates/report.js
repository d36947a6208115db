
// The nth button of a picker shows the nth panel of its section.
for (const picker of document.querySelectorAll(".picker")) {
  const buttons = [...picker.querySelectorAll("button")];
  const panels = picker.closest("section").querySelectorAll(".panel");
  for (const pressed of buttons) {
    pressed.addEventListener("click", () => {
      buttons.forEach((button, position) => {
        button.setAttribute("aria-pressed", button === pressed);
        panels[position].hidden = button !== pressed;
      });
    });
  }
}
