import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";
import layers from "./scripts/layers.js";
import noBlindCatch from "./scripts/no-blind-catch.js";

const kafkajs = { regex: "^kafkajs(/|$)", message: "kafkajs is known to src/connectors/kafka alone." };
const influxClient = {
  regex: "^@influxdata/",
  message: "The InfluxDB client is known to src/connectors/influx alone.",
};
// The rule of layers keeps the connectors out. This keeps out every package and module of Node's that is not named.
const io = {
  regex: "^(?![.]|node:(assert/strict|buffer|crypto)$)",
  message: "The query and the engine do no I/O.",
};
const product = { regex: "^(\\.\\./)+src/", message: "What judges the product shares no code with it." };
// The checker may import only files that are held to the same rule, so no chain of imports leads from it to src.
const allBut = (allowed) => ({ regex: `^(?!(${allowed})$)`, message: "The checker shares no code with the product." });
const pointFiles = "(points|line-protocol)\\.js";

const NODE_GLOBALS = ["AbortController", "Buffer", "URL", "console", "fetch", "performance", "process", "setTimeout"];

/** Forbids imports of these patterns, `await import()` included. */
function forbid(files, ...patterns) {
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll("/", "\\u002F")}/]`,
    message,
  }));
  return {
    files,
    rules: { "no-restricted-imports": ["error", { patterns }], "no-restricted-syntax": ["error", ...dynamic] },
  };
}

export default defineConfig(
  { ignores: ["dist/", ".test-build-*/", "test/data/"] },
  js.configs.recommended,
  tseslint.configs.recommendedTypeChecked,
  {
    languageOptions: { parserOptions: { project: "test/tsconfig.json", tsconfigRootDir: import.meta.dirname } },
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "@typescript-eslint/consistent-type-imports": ["error", { disallowTypeAnnotations: false }],
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }],
      "@typescript-eslint/return-await": ["error", "error-handling-correctness-only"],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    },
  },

  {
    files: ["src/**"],
    plugins: { weir: { rules: { layers, "no-blind-catch": noBlindCatch } } },
    rules: {
      "weir/layers": "error",
      "weir/no-blind-catch": "error",
      "no-console": "error",
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/use-unknown-in-catch-callback-variable": "error",
    },
  },
  {
    // These are AssemblyScript, which has a standard library of its own.
    files: ["src/formats/simd/kernels/**"],
    languageOptions: { parserOptions: { project: "src/formats/simd/kernels/tsconfig.json" } },
  },
  {
    files: ["src/**"],
    ignores: ["src/runtime/source/driver.ts"],
    rules: {
      "no-restricted-properties": [
        "error",
        ...["engine", "frontEnd"].map((object) => ({ object, property: "take", message: "Use the Driver's loop." })),
      ],
    },
  },
  forbid(["src/**"], kafkajs, influxClient),
  forbid(["src/connectors/kafka/**"], influxClient),
  forbid(["src/connectors/influx/**"], kafkajs),
  forbid(["src/{query,engine}/**"], io),
  forbid(["test/{stack,support}/**"], product),
  forbid(["test/checker/**"], allBut(`vitest|\\./[\\w-]+\\.js|\\.\\./support/${pointFiles}`)),
  forbid(["test/support/{points,line-protocol}.ts"], allBut(`\\./${pointFiles}`)),

  {
    // Tests take apart JSON of unknown shape, and their fakes are async without waiting for anything.
    files: ["test/**"],
    rules: {
      "@typescript-eslint/no-explicit-any": "off",
      "@typescript-eslint/no-unsafe-argument": "off",
      "@typescript-eslint/no-unsafe-assignment": "off",
      "@typescript-eslint/no-unsafe-call": "off",
      "@typescript-eslint/no-unsafe-member-access": "off",
      "@typescript-eslint/no-unsafe-return": "off",
      "@typescript-eslint/require-await": "off",
      "@typescript-eslint/unbound-method": "off",
    },
  },
  {
    files: ["**/*.{js,mjs,cjs}"],
    extends: [tseslint.configs.disableTypeChecked],
    languageOptions: { globals: Object.fromEntries(NODE_GLOBALS.map((name) => [name, "readonly"])) },
  },
);
