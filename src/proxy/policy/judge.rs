//! Which rules are in force, and what follows from a verdict.

use http::{HeaderValue, Response};

use super::{Profile, Rule};
use crate::http::Body;
use crate::matrix::error::MatrixError;
use crate::matrix::json::Unreadable;
use crate::telemetry::metrics::{Effect, Refusals};

pub type Verdict = Result<(), Denial>;

#[derive(Debug, PartialEq)]
pub enum Denial {
    /// The rule does not hold, or a fact that it needs cannot be had.
    Answer(MatrixError),
    /// Counts against `unambiguous`, whichever rule was reading.
    Unreadable(Unreadable),
}

impl From<MatrixError> for Denial {
    fn from(error: MatrixError) -> Self {
        Self::Answer(error)
    }
}

impl From<Unreadable> for Denial {
    fn from(error: Unreadable) -> Self {
        Self::Unreadable(error)
    }
}

#[derive(Debug)]
pub struct Refusal {
    rule: Rule,
    error: MatrixError,
}

impl From<Refusal> for Response<Body> {
    fn from(refusal: Refusal) -> Self {
        let mut response = Self::from(refusal.error);
        response.headers_mut().insert("tim-proxy-rule", HeaderValue::from_static(refusal.rule.id()));
        response
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Off,
    Report,
    Enforce,
}

pub struct Judge {
    modes: [Mode; Rule::ALL.len()],
    refusals: Refusals,
}

impl Judge {
    pub fn new(profile: Profile, mode_of: impl Fn(Rule) -> Mode, refusals: Refusals) -> Self {
        let mut modes = [Mode::Off; Rule::ALL.len()];
        for rule in profile.rules() {
            modes[rule as usize] = mode_of(rule);
            match mode_of(rule) {
                Mode::Enforce => refusals.announce(rule.id(), Effect::Refused),
                Mode::Report => refusals.announce(rule.id(), Effect::Reported),
                Mode::Off => {}
            }
        }
        Self { modes, refusals }
    }

    pub fn mode(&self, rule: Rule) -> Mode {
        self.modes[rule as usize]
    }

    /// Whether any of these rules wants its facts gathered.
    pub fn applies(&self, rules: &[Rule]) -> bool {
        rules.iter().any(|rule| self.mode(*rule) != Mode::Off)
    }

    /// Whether the rule may also change a request or response.
    pub fn enforces(&self, rule: Rule) -> bool {
        self.mode(rule) == Mode::Enforce
    }

    pub fn check(&self, rule: Rule, verdict: impl FnOnce() -> Verdict) -> Result<(), Refusal> {
        if self.mode(rule) == Mode::Off { Ok(()) } else { self.settle(rule, verdict()) }
    }

    /// For a verdict that needs I/O. The future never runs if the rule is off.
    pub async fn ask(&self, rule: Rule, verdict: impl Future<Output = Verdict>) -> Result<(), Refusal> {
        if self.mode(rule) == Mode::Off { Ok(()) } else { self.settle(rule, verdict.await) }
    }

    /// `None` if the body has no single reading and `unambiguous` lets it pass all the same.
    pub fn read<T>(&self, reading: Result<T, Unreadable>) -> Result<Option<T>, Refusal> {
        match reading {
            Ok(value) => Ok(Some(value)),
            Err(error) => self.settle(Rule::Unambiguous, Err(error.into())).map(|()| None),
        }
    }

    /// Refuses whatever the rule's mode: for limits that protect the process itself.
    pub fn refuse(&self, rule: Rule, error: MatrixError) -> Refusal {
        self.refusals.count(rule.id(), Effect::Refused, error.status);
        Refusal { rule, error }
    }

    fn settle(&self, rule: Rule, verdict: Verdict) -> Result<(), Refusal> {
        let (rule, error) = match verdict {
            Ok(()) => return Ok(()),
            Err(Denial::Answer(error)) => (rule, error),
            Err(Denial::Unreadable(error)) => {
                // A rule that only reports must not refuse by way of another.
                let rule = if self.enforces(rule) { Rule::Unambiguous } else { rule };
                (rule, error.into())
            }
        };
        match self.mode(rule) {
            Mode::Enforce => return Err(self.refuse(rule, error)),
            Mode::Report => self.refusals.count(rule.id(), Effect::Reported, error.status),
            Mode::Off => {}
        }
        Ok(())
    }
}
