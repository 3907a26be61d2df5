import { RuleTester } from "eslint";
import tseslint from "typescript-eslint";
import { describe, it } from "vitest";
import noBlindCatch from "../../scripts/no-blind-catch.js";

RuleTester.describe = describe;
RuleTester.it = it;

const handle = (body: string) => `try { work(); } catch (error) { ${body} }`;

new RuleTester({ languageOptions: { parser: tseslint.parser } }).run("no-blind-catch", noBlindCatch as never, {
  valid: [
    handle("if (!(error instanceof SyntaxError)) throw error;"),
    handle("if (isAbort(error, signal)) stop(); else fail(error);"),
    handle('if ((error as SystemError).code === "ENOENT") create(); else fail(error);'),
    handle("if (error !== signal.reason) fail(error);"),
    handle("close(); throw error;"),
    handle("throw classify(error);"),
    "try { work(); } finally { close(); }",
    "work().catch((error) => { if (!isAbort(error, signal)) throw error; });",
    "work().then(resolve, reject);",
    "function onError(error) { throw error; } work().catch(onError);",
  ],
  invalid: [
    "try { work(); } catch { retry(); }",
    handle(""),
    handle("log(error);"),
    handle("log(error.code);"),
    handle("if (error instanceof Error) log(error.message);"),
    handle("if (other instanceof SyntaxError) throw other;"),
    handle('throw new TaskError("lost", { cause: error });'),
    handle("later(() => { throw error; });"),
    "work().catch(() => undefined);",
    "work().catch((error) => log(error));",
    "work().catch(console.error);",
    "work().then(done, () => undefined);",
    "const ignore = () => undefined; work().catch(ignore);",
  ].map((code) => ({ code, errors: [{ messageId: "blind" }] })),
});
