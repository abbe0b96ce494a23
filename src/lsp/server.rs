//! The protocol's messages, on standard input and output.

use std::io::{self, BufReader, Write};

use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use lsp_types::notification::{
    DidChangeTextDocument, DidCloseTextDocument, DidOpenTextDocument, DidSaveTextDocument, Exit,
    Notification as _, PublishDiagnostics,
};
use lsp_types::request::{
    Completion, DocumentSymbolRequest, FoldingRangeRequest, GotoDefinition, HoverRequest,
    Initialize, Request as _, Shutdown,
};
use lsp_types::{
    DidChangeTextDocumentParams, DidCloseTextDocumentParams, DidOpenTextDocumentParams, Position,
    PublishDiagnosticsParams, TextDocumentIdentifier, Url,
};
use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::{Value, from_value, json};

use super::workspace::Workspace;
use super::{completion, definition, diagnostics, messages, outline, positions};

/// What every request about a document has.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct About {
    text_document: TextDocumentIdentifier,
    #[serde(default)]
    position: Position,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    New,
    Running,
    ShutDown,
}

/// Runs the language server. Returns whether the editor ended it in good order.
pub fn serve(py: Python) -> io::Result<bool> {
    let (mut input, mut workspace) = (BufReader::new(io::stdin()), Workspace::default());
    let mut stage = Stage::New;
    while let Some(message) = messages::read(&mut input)? {
        match message {
            Err((code, cause)) => send_error_without_id(code, &cause)?,
            Ok(Message::Request(request)) => {
                let response = match advance(&mut stage, &request.method) {
                    Ok(()) => answer(py, &mut workspace, request),
                    Err((code, cause)) => Response::new_err(request.id, code as i32, cause.into()),
                };
                send(response.into())?;
            }
            Ok(Message::Notification(notice)) if notice.method == Exit::METHOD => break,
            Ok(Message::Notification(notice)) if stage == Stage::Running => {
                for uri in take_note(&mut workspace, notice).unwrap_or_default() {
                    let diagnostics = diagnostics::of(py, &mut workspace, &uri);
                    let found = PublishDiagnosticsParams { uri, diagnostics, version: None };
                    send(Notification::new(PublishDiagnostics::METHOD.into(), found).into())?;
                }
            }
            Ok(_) => {}
        }
    }
    Ok(stage == Stage::ShutDown)
}

/// Moves on to the stage that a request leads to, or says why it cannot be answered now.
fn advance(stage: &mut Stage, method: &str) -> Result<(), (ErrorCode, &'static str)> {
    *stage = match (*stage, method) {
        (Stage::New, Initialize::METHOD) => Stage::Running,
        (Stage::New, _) => {
            return Err((ErrorCode::ServerNotInitialized, "send `initialize` first"));
        }
        (Stage::Running, Initialize::METHOD) => {
            return Err((ErrorCode::InvalidRequest, "the server is initialized already"));
        }
        (Stage::Running, Shutdown::METHOD) => Stage::ShutDown,
        (Stage::Running, _) => Stage::Running,
        (Stage::ShutDown, _) => return Err((ErrorCode::InvalidRequest, "the server is shut down")),
    };
    Ok(())
}

/// A [`Response`] cannot have the null id that answers an unreadable message.
fn send_error_without_id(code: ErrorCode, cause: &str) -> io::Result<()> {
    let error = json!({ "code": code as i32, "message": cause });
    let body = json!({ "jsonrpc": "2.0", "id": null, "error": error }).to_string();
    let mut output = io::stdout().lock();
    write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
    output.flush()
}

fn send(message: Message) -> io::Result<()> {
    message.write(&mut io::stdout().lock())
}

fn capabilities() -> Value {
    const WHOLE_TEXT: u8 = 1;
    json!({
        "capabilities": {
            "textDocumentSync": { "openClose": true, "change": WHOLE_TEXT, "save": true },
            "completionProvider": { "triggerCharacters": [".", "@", "\"", "/"] },
            "definitionProvider": true,
            "hoverProvider": true,
            "documentSymbolProvider": true,
            "foldingRangeProvider": true,
        },
        "serverInfo": { "name": "pspages", "version": env!("CARGO_PKG_VERSION") },
    })
}

fn answer(py: Python, workspace: &mut Workspace, request: Request) -> Response {
    let Request { id, method, params } = request;
    let about = from_value::<About>(params).ok();
    let document = about.and_then(|about| {
        let document = workspace.document(&about.text_document.uri)?.ok()?;
        let cursor = positions::offset_of(&document.source, about.position);
        Some((document, cursor))
    });
    let at = document.as_ref();
    let result = match method.as_str() {
        Initialize::METHOD => capabilities(),
        Shutdown::METHOD => Value::Null,
        GotoDefinition::METHOD => {
            json!(at.and_then(|(page, cursor)| definition::find(py, page, *cursor)))
        }
        Completion::METHOD => json!(at.map(|(page, cursor)| completion::offers(py, page, *cursor))),
        HoverRequest::METHOD => {
            json!(at.and_then(|(page, cursor)| completion::hover(py, page, *cursor)))
        }
        DocumentSymbolRequest::METHOD => {
            json!(at.map(|(page, _)| outline::symbols(&page.source, page.site.settings.syntax)))
        }
        FoldingRangeRequest::METHOD => {
            json!(at.map(|(page, _)| outline::folds(&page.source, page.site.settings.syntax)))
        }
        _ => {
            return Response::new_err(
                id,
                ErrorCode::MethodNotFound as i32,
                format!("{method} is not supported"),
            );
        }
    };
    Response::new_ok(id, result)
}

/// Applies a notification. Returns the documents whose diagnostics may have changed.
fn take_note(workspace: &mut Workspace, notice: Notification) -> Option<Vec<Url>> {
    let (uri, text) = match notice.method.as_str() {
        DidOpenTextDocument::METHOD => {
            let opened = from_value::<DidOpenTextDocumentParams>(notice.params).ok()?.text_document;
            (opened.uri, Some(opened.text))
        }
        DidChangeTextDocument::METHOD => {
            let mut changed = from_value::<DidChangeTextDocumentParams>(notice.params).ok()?;
            (changed.text_document.uri, Some(changed.content_changes.pop()?.text))
        }
        DidCloseTextDocument::METHOD => {
            (from_value::<DidCloseTextDocumentParams>(notice.params).ok()?.text_document.uri, None)
        }
        // The others may include it.
        DidSaveTextDocument::METHOD => return Some(workspace.open_documents()),
        _ => return None,
    };
    workspace.set_text(&uri, text);
    Some(vec![uri])
}
