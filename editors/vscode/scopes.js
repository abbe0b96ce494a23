// Prints the tokens of the page on standard input with their scopes, as VS Code would find them.
const fs = require("node:fs");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const GRAMMARS = {
  "text.html.psp": `${__dirname}/psp.tmLanguage.json`,
  "text.html.basic": `${__dirname}/node_modules/tm-grammars/grammars/html.json`,
  "source.js": `${__dirname}/node_modules/tm-grammars/grammars/javascript.json`,
  "source.python": `${__dirname}/node_modules/tm-grammars/grammars/python.json`,
};

async function main() {
  await oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm")));
  const registry = new textmate.Registry({
    onigLib: Promise.resolve(oniguruma),
    loadGrammar: async (scope) => GRAMMARS[scope] && JSON.parse(fs.readFileSync(GRAMMARS[scope], "utf8")),
  });
  const grammar = await registry.loadGrammar("text.html.psp");
  const found = [];
  let state = textmate.INITIAL;
  for (const line of fs.readFileSync(0, "utf8").split("\n")) {
    const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
    found.push(...tokens.map((token) => [line.slice(token.startIndex, token.endIndex), token.scopes]));
    state = ruleStack;
  }
  console.log(JSON.stringify(found));
}

main();
