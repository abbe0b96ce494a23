//! Expressions such as `order["buyer"].name`: a name, and then only attributes and constant keys.

use ruff_python_ast::{Expr, Number};

use crate::compile::plan::Step;

pub struct Lookup {
    pub name: String,
    /// The name is the page's global. Any other is a local that is sure to be bound.
    pub is_global: bool,
    pub path: Vec<Step>,
    /// The lookup is in a loop or a function.
    pub is_repeated: bool,
}

pub(super) fn name_and_path(mut expression: &Expr) -> Option<(&str, Vec<Step>)> {
    let mut path = Vec::new();
    loop {
        let (step, inner) = match expression {
            Expr::Name(name) => {
                path.reverse();
                return is_as_spelled(&name.id).then_some((&name.id, path));
            }
            Expr::Attribute(load) if is_as_spelled(&load.attr) => {
                (Step::Attribute(load.attr.to_string()), &load.value)
            }
            Expr::Subscript(load) => (constant_key(&load.slice)?, &load.value),
            _ => return None,
        };
        path.push(step);
        expression = inner;
    }
}

/// In a class `__x` is `_C__x`, and generated code has names of its own.
fn is_as_spelled(name: &str) -> bool {
    !name.starts_with("__") && !name.starts_with("_psp_")
}

fn constant_key(key: &Expr) -> Option<Step> {
    match key {
        Expr::StringLiteral(literal) => {
            // The parser puts U+FFFD in place of a lone surrogate, and keeps a raw CR.
            let text = literal.value.to_str();
            (!text.contains([char::REPLACEMENT_CHARACTER, '\r'])).then(|| Step::Key(text.into()))
        }
        Expr::NumberLiteral(literal) if let Number::Int(index) = &literal.value => {
            index.as_u16().map(Step::Index)
        }
        _ => None,
    }
}
