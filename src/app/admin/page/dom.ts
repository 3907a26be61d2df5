/** The little of the DOM that the page's script uses. Declaring it here keeps the DOM out of the server's types. */

export interface DomNode {
  readonly nodeName: string;
  /** Elements have one, if only an empty one. */
  readonly id?: string;
  readonly childNodes: Iterable<DomNode>;
  isEqualNode(other: DomNode): boolean;
  insertBefore(node: DomNode, before: DomNode | null): void;
  remove(): void;
}

export interface DomText extends DomNode {
  readonly data: string;
  insertData(at: number, text: string): void;
  deleteData(at: number, count: number): void;
}

export interface DomElement extends DomNode {
  readonly id: string;
  readonly isConnected: boolean;
  /** These two are a control's. */
  readonly name?: string;
  value: string;
  className: string;
  textContent: string;
  getAttributeNames(): string[];
  getAttribute(name: string): string | null;
  hasAttribute(name: string): boolean;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  focus(options: { preventScroll: boolean }): void;
}

export interface DomDocument {
  title: string;
  readonly body: DomElement;
  readonly activeElement: DomElement | null;
  getElementById(id: string): DomElement | null;
  querySelectorAll(selector: string): Iterable<DomElement>;
  addEventListener(type: string, listener: (event: { target: DomElement; preventDefault(): void }) => void): void;
}
