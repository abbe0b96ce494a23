// Starts `psp lsp` for .psp files.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("pspages").get("command");
  const documentSelector = [{ scheme: "file", language: "psp" }];
  client = new LanguageClient("pspages", { command, args: ["lsp"] }, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();
