// Brings a part of the page up to date in place. A node that is replaced or moved loses the user's selection.

/** @type {(node: Node) => string | undefined} */
const keyOf = node => node instanceof HTMLElement ? node.dataset.key : undefined;

/** @type {(node: Node) => boolean} */
function holdsSelection(node) {
  const selection = getSelection();
  return selection !== null && !selection.isCollapsed && node.contains(selection.anchorNode);
}

/** @type {(old: Element, fresh: Element) => void} */
function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames().filter(each => !fresh.hasAttribute(each)))
    old.removeAttribute(name);
  for (const { name, value } of Array.from(fresh.attributes).filter(each => old.getAttribute(each.name) !== each.value)) {
    // The page's security policy refuses a style attribute, but not the style property.
    if (name === "style")
      /** @type {HTMLElement} */ (old).style.cssText = value;
    else
      old.setAttribute(name, value);
  }
}

/** @type {(old: ChildNode, fresh: ChildNode) => ChildNode} */
function update(old, fresh) {
  if (old instanceof Element && fresh instanceof Element) {
    copyAttributes(old, fresh);
    patch(old, Array.from(fresh.childNodes));
  } else if (old.nodeValue !== fresh.nodeValue) {
    old.nodeValue = fresh.nodeValue;
  }
  return old;
}

/**
 * Makes the parent's children look like the fresh ones. A child with a `data-key` is matched by it, and any other by its order.
 * @type {(parent: Element, fresh: ChildNode[]) => void}
 */
export function patch(parent, fresh) {
  const unused = Array.from(parent.childNodes);
  const children = fresh.map(child => {
    const match = unused.findIndex(old => old.nodeName === child.nodeName && keyOf(old) === keyOf(child));
    return match < 0 ? child : update(unused.splice(match, 1)[0], child);
  });

  // A key may drop out of its list while it is being copied. Its row then stays, faded, for as long as it is selected.
  for (const old of unused) {
    if (old instanceof HTMLTableRowElement && holdsSelection(old)) {
      old.className = "gone";
      children.push(old);
    } else {
      old.remove();
    }
  }

  if (children.every((child, index) => parent.childNodes[index] === child))
    return;
  const still = children.findIndex(holdsSelection);
  if (still < 0) {
    parent.replaceChildren(...children);
  } else {
    children[still].before(...children.slice(0, still));
    children[still].after(...children.slice(still + 1));
  }
}
