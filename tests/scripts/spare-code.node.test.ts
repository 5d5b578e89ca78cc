import { expect, test } from "vitest";
import { divide } from "../../scripts/spare-code.ts";

test("what only an export leads to is spare, and borrows what the script uses too", () => {
  const code = `
    const twice = (x) => 2 * x;
    function helper(x) { return twice(x) + 1; }
    class Offered { value = helper(1); }
    const both = () => twice(3);
    postMessage({ helper: both(), other: self.Offered });`;
  const { needed, spare, spareNames, borrowed } = divide(code, ["Offered", "both"]);
  expect([...spareNames]).toEqual(["helper", "Offered"]);
  expect(borrowed).toEqual(["twice"]);

  const posted = [];
  const twice = new Function("postMessage", "self", `${needed}; return twice;`)((message) => posted.push(message), {});
  expect(posted).toEqual([{ helper: 6 }]);
  expect(new Function("twice", `${spare}; return new Offered().value;`)(twice)).toBe(3);
});

test("whatever touches a variable that changes stays in the script", () => {
  const code = `
    var count = 0;
    const read = () => count;
    const table = [];
    const offered = () => (table[0] = read());
    onmessage = () => count++;`;
  const { spareNames, borrowed } = divide(code, ["offered"]);
  expect([...spareNames]).toEqual(["table", "offered"]);
  expect(borrowed).toEqual(["read"]);
});

test("a declaration that nothing mentions is kept for its effect", () => {
  expect(divide("const unused = start();", []).needed).toBe("const unused = start();");
});

test("what mentions a pinned name stays in the script", () => {
  const code = `const lazy = () => load("a"); const eager = () => 1;`;
  expect([...divide(code, ["lazy", "eager"], ["load"]).spareNames]).toEqual(["eager"]);
});
