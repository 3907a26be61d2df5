/** Makes one text of a Protobuf message's schema, from `.proto` files or from a descriptor set. */
import { createRequire } from "node:module";
import type { INamespace, IType, Namespace, Root, Type } from "protobufjs";
import { builtInSource } from "./protobuf-imports.js";
import { isRefusal } from "./values.js";

type Library = typeof import("protobufjs");

interface DescriptorSet {
  readonly file: readonly {
    readonly name: string;
    readonly package: string;
    readonly dependency: readonly string[];
    readonly messageType: readonly { readonly name: string }[];
  }[];
}

/** All that is needed to read a message, and nothing else of its files. */
export interface MessageSchema {
  readonly message: string;
  readonly types: INamespace;
}

export type ProtoSource =
  | { readonly descriptorSet: Buffer }
  | { readonly text: string; readonly readImport: (name: string) => string | undefined };

interface Loaded {
  readonly root: Root;
  /** The messages that the file itself declares. */
  readonly own: readonly Type[];
  readonly missingImports: readonly string[];
}

const FILES_MAX = 1000;
const NAMES_SHOWN = 10;

/** Settings are read at once, so the library is too, but only for a job that has such a file. */
const load = createRequire(import.meta.url);
const library = (): Library => load("protobufjs") as Library;

/** A set begins with its first file, which begins with its name. */
export function isDescriptorSet(bytes: Buffer): boolean {
  const [, length, name] =
    /^\n[\x80-\xff]*[^\x80-\xff]\n([^\x80-\xff])([^]*)/.exec(bytes.toString("latin1", 0, 140)) ?? [];
  return name?.slice(0, length?.charCodeAt(0)).endsWith(".proto") === true;
}

/** An error's message goes on from a sentence that begins with the file's name. */
export function protoSchema(source: ProtoSource, messageName: string | undefined): string | Error {
  const protobuf = library();
  let loaded: Loaded | undefined;
  try {
    loaded = "text" in source ? fromText(source.text, source.readImport) : fromDescriptors(source.descriptorSet);
    const message = chosen(loaded, messageName);
    if (message instanceof Error) return message;
    const types = pruned(loaded.root.toJSON(), "", reachedFrom(message));
    protobuf.Root.fromJSON(types).resolveAll();
    return JSON.stringify({ message: message.fullName, types } satisfies MessageSchema);
  } catch (error) {
    if (!isRefusal(error, TypeError, RangeError, protobuf.util.ProtocolError as unknown as new () => Error))
      throw error;
    const [missing] = loaded?.missingImports ?? [];
    const lacks =
      missing === undefined
        ? ""
        : `; the import ${missing} was not found, so put it in this file's folder or one above`;
    return new Error(`is no usable Protobuf schema: ${error.message.slice(0, 200)}${lacks}`);
  }
}

function fromText(text: string, readImport: (name: string) => string | undefined): Loaded {
  const root = new (library().Root)();
  const imports = parseInto(root, text);
  const own = messagesIn(root);
  return { root, own, missingImports: addImports(root, new Set(imports), readImport) };
}

function fromDescriptors(bytes: Buffer): Loaded {
  const { FileDescriptorSet } = load("protobufjs/ext/descriptor") as { FileDescriptorSet: Type };
  const set = FileDescriptorSet.decode(bytes) as unknown as DescriptorSet;
  const { fromDescriptor } = library().Root as unknown as { fromDescriptor: (set: unknown, options: object) => Root };
  const imported = new Set(set.file.flatMap(({ dependency }) => dependency));
  const missing = [...imported].find((name) => !set.file.some((file) => file.name === name));
  if (missing !== undefined) throw new Error(`it lacks the import ${missing}; add protoc's --include_imports`);
  const root = fromDescriptor(set, { keepCase: true });
  const own = set.file
    .filter(({ name }) => !imported.has(name))
    .flatMap((file) =>
      file.messageType.map(({ name }) => root.lookupType(`${file.package && `.${file.package}`}.${name}`)),
    );
  return { root, own, missingImports: [] };
}

/** Gives the file's imports. */
function parseInto(root: Root, text: string): string[] {
  const { imports = [], weakImports = [] } = library().parse(text, root, { keepCase: true });
  return [...imports, ...weakImports];
}

/** Gives those that are nowhere. They do no harm if they hold options alone. */
function addImports(root: Root, names: Set<string>, read: (name: string) => string | undefined): string[] {
  const missing: string[] = [];
  // The set grows on the way, by what the imports import.
  for (const name of names) {
    if (names.size > FILES_MAX) throw new Error(`it imports more than ${FILES_MAX} files`);
    const common = library().common.get(name)?.nested;
    const text = common === undefined ? (read(name) ?? builtInSource(name)) : undefined;
    if (common !== undefined) root.addJSON(common);
    else if (text === undefined) missing.push(name);
    else for (const next of parseImport(root, name, text)) names.add(next);
  }
  return missing;
}

function parseImport(root: Root, name: string, text: string): string[] {
  try {
    return parseInto(root, text);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    throw new Error(`in ${name}: ${error.message}`, { cause: error });
  }
}

/** With `isDeep`, those inside other messages too. */
function messagesIn(scope: Namespace, isDeep = false): Type[] {
  const { Namespace, Type } = library();
  return scope.nestedArray.flatMap((member) => {
    if (member instanceof Type) return [member, ...(isDeep ? messagesIn(member, true) : [])];
    return member instanceof Namespace ? messagesIn(member, isDeep) : [];
  });
}

/** Almost any bytes pass for almost any message, so among several there is no guessing. */
function chosen({ root, own }: Loaded, name: string | undefined): Type | Error {
  const ending = `.${name?.replace(/^\./, "")}`;
  const named = messagesIn(root, true).filter(({ fullName }) => fullName.endsWith(ending));
  const exact = named.filter(({ fullName }) => fullName === ending);
  const choices = name === undefined ? own : exact.length > 0 ? exact : named;
  if (choices.length === 1) return choices[0] as Type;
  const names = (choices.length > 0 ? choices : own).map(({ fullName }) => fullName.slice(1));
  if (names.length === 0) return new Error("declares no message; give the file that has the records' own");
  const problem = choices.length > 0 ? "has several messages" : `has no message ${name}`;
  const shown = names.slice(0, NAMES_SHOWN).join(", ") + (names.length > NAMES_SHOWN ? ", …" : "");
  return new Error(`${problem}; set SCHEMA_MESSAGE to that of the records: ${shown}`);
}

/** The full names of the message and of all the types in it. */
function reachedFrom(message: Type): Set<string> {
  const reached = new Set<Type | NonNullable<Type["fieldsArray"][number]["resolvedType"]>>([message]);
  for (const type of reached) {
    const fields = "fieldsArray" in type ? type.fieldsArray.filter(({ declaringField }) => !declaringField) : [];
    for (const { resolvedType } of fields.map((field) => field.resolve())) if (resolvedType) reached.add(resolvedType);
  }
  return new Set(Array.from(reached, ({ fullName }) => fullName));
}

/** Leaves out the rest, so that a change to it is no change of the job. */
function pruned(scope: INamespace, fullName: string, reached: ReadonlySet<string>): INamespace {
  const members = Object.entries(scope.nested ?? {}).flatMap(([name, member]) => {
    const inner = pruned(member, `${fullName}.${name}`, reached);
    return reached.has(`${fullName}.${name}`) || inner.nested !== undefined ? [[name, inner] as const] : [];
  });
  const nested = members.length > 0 ? Object.fromEntries(members) : undefined;
  if (reached.has(fullName)) return { ...scope, nested };
  // What only holds a type still hands its edition and its features down.
  const features = Object.entries(scope.options ?? {}).filter(([name]) => name.startsWith("features"));
  const options = features.length > 0 ? Object.fromEntries(features) : undefined;
  return { edition: (scope as IType).edition, options, ...("fields" in scope && { fields: {} }), nested } as INamespace;
}
