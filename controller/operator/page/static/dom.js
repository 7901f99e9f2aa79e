// Elements are built from nodes and never from markup, so a name is always shown as text.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => [children].flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that a tap, the focus and an animation all outlive a refresh.
export function show(container, children) {
  patchChildren(container, html("div", null, children));
  container.hidden = !container.firstChild;
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const current = old.childNodes[index];
    if (!current) old.append(node);
    // A key keeps a finger that is already down from landing on another alarm's button.
    else if (current.nodeName !== node.nodeName || current.dataset?.key !== node.dataset?.key) current.replaceWith(node);
    else if (node.nodeType === Node.TEXT_NODE) {
      if (current.data !== node.data) current.data = node.data;
    } else patch(current, node);
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function patch(old, fresh) {
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    old.setAttribute(name, value);
    if (name === "value" && old !== document.activeElement) old.value = value;
  }
  patchChildren(old, fresh);
}

export const heading = (text) => html("h2", null, text);

export const muted = (...text) => html("p", { class: "muted" }, text);

// `ask` names a question in commands.js.
export const button = (label, ask, style, subject) =>
  html("button", { class: style, "data-ask": ask, "data-subject": subject, "data-key": ask }, label);
