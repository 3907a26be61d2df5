// An ESLint rule: a handler may deal only with errors that it can name, so that a bug crashes instead of being hidden.

const FUNCTIONS = new Set(["ArrowFunctionExpression", "FunctionExpression", "FunctionDeclaration"]);
const KIND_PROPERTIES = new Set(["code", "name", "type", "kind", "status", "statusCode", "retriable"]);

/** The nodes that enclose `node`, innermost first, up to but without `boundary`. */
function ancestors(node, boundary) {
  return node.parent && node.parent !== boundary ? [node.parent, ...ancestors(node.parent, boundary)] : [];
}

function calleeName({ callee }) {
  return callee.type === "MemberExpression" ? callee.property.name : callee.name;
}

/** Whether this use of the error asks for its kind: `instanceof`, `isX(error)`, `error.code === …`, `=== reason`. */
function testsKind(use) {
  let node = use;
  while (node.parent.type === "TSAsExpression") node = node.parent;
  const { parent } = node;
  if (parent.type === "BinaryExpression") {
    // Everything is an Error, a bug too.
    return parent.operator === "instanceof" ? parent.right.name !== "Error" : /^[!=]==$/.test(parent.operator);
  }
  if (parent.type === "CallExpression") return /^(is|has)[A-Z]/.test(calleeName(parent) ?? "");
  if (parent.type !== "MemberExpression" || !KIND_PROPERTIES.has(parent.property.name)) return false;
  const reader = parent.parent.type === "ChainExpression" ? parent.parent.parent : parent.parent;
  if (reader.type === "CallExpression") return ["has", "includes"].includes(calleeName(reader));
  return reader.type === "SwitchStatement" || (reader.type === "BinaryExpression" && /^[!=]==$/.test(reader.operator));
}

/** Whether this use of the error throws it on: as it is, or through a function that classifies it. */
function throwsOn(use, handler) {
  const around = ancestors(use, handler);
  if (around.some((node) => FUNCTIONS.has(node.type))) return false;
  const { parent } = use;
  if (parent.type === "CallExpression" && /^(reject$|rethrow|throw)/.test(calleeName(parent) ?? "")) return true;
  // `throw new TaskError(…, { cause: error })` would pass a bug off as a known fault.
  return around.some((node) => node.type === "ThrowStatement") && !around.some((node) => node.type === "NewExpression");
}

export default {
  meta: {
    type: "problem",
    schema: [],
    messages: { blind: "This handler takes any error, a bug too. Test the error's kind, and throw the rest on." },
  },
  create(context) {
    const { sourceCode } = context;

    function check(handler, parameter, reported) {
      const error = sourceCode.getDeclaredVariables(handler).find(({ identifiers }) => identifiers[0] === parameter);
      const uses = error?.references.map(({ identifier }) => identifier) ?? [];
      if (!uses.some((use) => testsKind(use) || throwsOn(use, handler))) {
        context.report({ node: reported, messageId: "blind" });
      }
    }

    /** The function that a handler's name stands for, where this file shows it. */
    function definitionOf(identifier) {
      for (let scope = sourceCode.getScope(identifier); scope; scope = scope.upper) {
        const node = scope.set.get(identifier.name)?.defs[0]?.node;
        if (node) return node.type === "VariableDeclarator" ? node.init : node;
      }
      return undefined;
    }

    function checkCallback(argument) {
      if (!argument) return;
      const handler = argument.type === "Identifier" ? definitionOf(argument) : argument;
      const name = argument.type === "MemberExpression" ? argument.property.name : argument.name;
      if (/^(reject$|rethrow|throw)/.test(name ?? "")) return;
      if (handler && FUNCTIONS.has(handler.type)) check(handler, handler.params[0], argument);
      else context.report({ node: argument, messageId: "blind" });
    }

    return {
      CatchClause: (node) => check(node, node.param, node),
      "CallExpression[callee.property.name='catch']": (node) => checkCallback(node.arguments[0]),
      "CallExpression[callee.property.name='then']": (node) => checkCallback(node.arguments[1]),
    };
  },
};
