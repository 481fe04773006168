//! Reads a scenario from its text, and gives each error the number of its line.

use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

use super::check::{SpannedError, check_event, check_scenario};
use super::events::Event;
use super::schema::Scenario;

/// Why a text is not a scenario.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct ScenarioError {
    /// The line, counted from 1.
    pub line: usize,
    /// What is wrong there.
    pub message: String,
}

impl ScenarioError {
    fn new(text: &str, (span, message): SpannedError) -> Self {
        let line = 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        Self { line, message: message.trim().replace('\n', "; ") }
    }
}

impl FromStr for Scenario {
    type Err = ScenarioError;

    fn from_str(text: &str) -> Result<Self, ScenarioError> {
        from_toml(text)
            .and_then(|scenario: Self| check_scenario(&scenario).map(|()| scenario))
            .map_err(|error| ScenarioError::new(text, error))
    }
}

/// Reads one more event for `scenario`, from the inside of an inline table.
pub(crate) fn parse_event(scenario: &Scenario, text: &str) -> Result<Event, ScenarioError> {
    #[derive(Deserialize)]
    struct Wrapped {
        event: Spanned<Event>,
    }
    let text = format!("event = {{ {text} }}");
    from_toml(&text)
        .and_then(|Wrapped { event }| check_event(scenario, &event).map(|()| event.into_inner()))
        .map_err(|error| ScenarioError::new(&text, error))
}

fn from_toml<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, SpannedError> {
    toml::from_str(text).map_err(|error| (error.span().unwrap_or(0..0), error.message().into()))
}
