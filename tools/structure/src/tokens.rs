//! Finds paths and field accesses in the arguments of macros and attributes, which have no grammar
//! that a parser could rely on.

use proc_macro2::{Spacing, TokenStream, TokenTree};

use crate::model::WrittenPath;

/// Something in a macro's arguments that the rules care about.
pub(crate) enum Found {
    Path(WrittenPath),
    /// `variable.field`, where no call follows.
    Field {
        variable: String,
        field: String,
        line: usize,
    },
}

/// Searches `stream`, and every bracketed group in it.
pub(crate) fn search(stream: TokenStream) -> Vec<Found> {
    let tokens: Vec<TokenTree> = stream.into_iter().collect();
    let mut found = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let (before, mut rest) = (&tokens[..at], &tokens[at + 1..]);
        match token {
            TokenTree::Group(group) => found.extend(search(group.stream())),
            TokenTree::Ident(first) if starts_a_path(before, first == "crate") => {
                let line = first.span().start().line;
                let mut segments = vec![first.to_string()];
                while let [colon, second, TokenTree::Ident(next), tail @ ..] = rest
                    && is_path_separator(colon, second)
                {
                    segments.push(next.to_string());
                    rest = tail;
                }
                if let [dot, field, tail @ ..] = rest
                    && is_punct(dot, '.')
                    && !matches!(tail.first(), Some(TokenTree::Group(_)))
                {
                    let (variable, field) = (segments.join("::"), field.to_string());
                    found.push(Found::Field { variable, field, line });
                }
                if segments.len() > 1 || !is_label(rest) {
                    found.push(Found::Path(WrittenPath { segments, line }));
                }
            }
            _ => {}
        }
    }
    found
}

/// Whether a word after the tokens `before` begins a path. It does not if it is a field, a method,
/// a later segment of a path, a lifetime or a macro's variable (other than `$crate`).
fn starts_a_path(before: &[TokenTree], is_crate: bool) -> bool {
    match before {
        [.., first, second] if is_path_separator(first, second) => false,
        [.., first, second] if is_punct(first, '.') && is_punct(second, '.') => true,
        [.., last] => is_crate || !['.', '$', '\''].iter().any(|&mark| is_punct(last, mark)),
        [] => true,
    }
}

/// Whether the word before `rest` names a field or an argument, as in `word: 1` or `word = 1`.
fn is_label(rest: &[TokenTree]) -> bool {
    matches!(rest.first(), Some(TokenTree::Punct(mark))
        if [':', '='].contains(&mark.as_char()) && mark.spacing() == Spacing::Alone)
}

fn is_path_separator(first: &TokenTree, second: &TokenTree) -> bool {
    let is_joint = matches!(first, TokenTree::Punct(mark) if mark.spacing() == Spacing::Joint);
    is_joint && is_punct(first, ':') && is_punct(second, ':')
}

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(mark) if mark.as_char() == character)
}
