//! A page as a list of blocks. `page.html` renders them, and escapes every text.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use http::{HeaderMap, StatusCode};

use crate::http::language::prefers_english;

/// German and English.
pub type Text = [&'static str; 2];

const STEPS: [Text; 4] =
    [["Nachweis", "Proof"], ["Konto", "Account"], ["Zweiter Faktor", "Second factor"], ["Bestellung", "Order"]];

#[derive(Clone, Copy)]
pub struct Language {
    is_english: bool,
}

impl Language {
    pub fn of(request: &HeaderMap) -> Self {
        Self { is_english: prefers_english(request) }
    }

    pub fn pick(self, [german, english]: [impl Into<String>; 2]) -> String {
        if self.is_english { english.into() } else { german.into() }
    }

    pub fn page(self, title: Text) -> Page {
        Page { language: self, title: self.pick(title), ..Page::EMPTY }
    }

    pub fn form(self, id: &'static str, action: impl Into<String>, button: Text) -> Form {
        Form { language: self, id, action: action.into(), button: self.pick(button), style: "", fields: Vec::new() }
    }
}

#[derive(Template)]
#[template(path = "registration/portal/page.html")]
pub struct Page {
    language: Language,
    status: StatusCode,
    title: String,
    step: Option<usize>,
    /// The organisation, and whether it can get a token.
    account: Option<(String, bool)>,
    tabs: Vec<(Link, bool)>,
    reloads: bool,
    blocks: Vec<Block>,
}

pub struct Link {
    pub text: String,
    pub target: String,
}

pub enum Block {
    Heading(String),
    Paragraph(String),
    Notice(String),
    Alert(String),
    Link(Link),
    Button(Link),
    /// Something to type or to copy, by its element's id.
    Code(&'static str, String),
    /// An SVG of our own making.
    Picture(String, String),
    Form(Form),
    Item(Item),
}

/// A service, a user or a session.
pub struct Item {
    pub name: String,
    pub detail: String,
    /// With its colour's name.
    pub state: Option<(String, &'static str)>,
    pub links: Vec<Link>,
    pub form: Option<Form>,
}

impl Page {
    const EMPTY: Self = Self {
        language: Language { is_english: false },
        status: StatusCode::OK,
        title: String::new(),
        step: None,
        account: None,
        tabs: Vec::new(),
        reloads: false,
        blocks: Vec::new(),
    };

    pub fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Counted from 1.
    pub fn step(self, step: usize) -> Self {
        Self { step: Some(step), ..self }
    }

    pub fn logged_in(self, organisation: &str, has_token: bool) -> Self {
        Self { account: Some((organisation.into(), has_token)), ..self }
    }

    /// Each with whether it is this page.
    pub fn tabs(self, subject: &str, tabs: Vec<(Link, bool)>) -> Self {
        Self { title: format!("{} · {subject}", self.title), tabs, ..self }
    }

    pub fn reloading(self) -> Self {
        Self { reloads: true, ..self }
    }

    pub fn with(mut self, blocks: impl IntoIterator<Item = Block>) -> Self {
        self.blocks.extend(blocks);
        self
    }

    fn say(self, block: fn(String) -> Block, text: [impl Into<String>; 2]) -> Self {
        let block = block(self.language.pick(text));
        self.with([block])
    }

    pub fn heading(self, text: Text) -> Self {
        self.say(Block::Heading, text)
    }

    pub fn text(self, text: [impl Into<String>; 2]) -> Self {
        self.say(Block::Paragraph, text)
    }

    pub fn notice(self, text: [impl Into<String>; 2]) -> Self {
        self.say(Block::Notice, text)
    }

    pub fn alert(self, text: [impl Into<String>; 2]) -> Self {
        self.say(Block::Alert, text)
    }

    pub fn link(self, target: impl Into<String>, text: Text) -> Self {
        let link = Link { text: self.language.pick(text), target: target.into() };
        self.with([Block::Link(link)])
    }

    pub fn button(self, target: impl Into<String>, text: Text) -> Self {
        let link = Link { text: self.language.pick(text), target: target.into() };
        self.with([Block::Button(link)])
    }

    pub fn back(self) -> Self {
        self.link("/", ["Zur Startseite", "To the first page"])
    }

    /// A form with an error makes the page a refusal.
    pub fn form(self, form: Form) -> Self {
        let is_refused = self.status.is_success() && form.fields.iter().any(|field| field.error.is_some());
        let status = if is_refused { StatusCode::BAD_REQUEST } else { self.status };
        self.status(status).with([Block::Form(form)])
    }

    fn t(&self, german: &'static str, english: &'static str) -> String {
        self.language.pick([german, english])
    }

    fn steps(&self) -> [String; 4] {
        STEPS.map(|step| self.language.pick(step))
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        (self.status, Html(self.to_string())).into_response()
    }
}

pub struct Form {
    language: Language,
    id: &'static str,
    action: String,
    button: String,
    style: &'static str,
    fields: Vec<Field>,
}

#[derive(Default)]
struct Field {
    name: &'static str,
    label: String,
    /// The type of an `input`, or `select` or `textarea`.
    kind: &'static str,
    autocomplete: &'static str,
    value: String,
    hint: String,
    is_optional: bool,
    options: Vec<(&'static str, String)>,
    error: Option<String>,
}

/// The field that is wrong, and why.
pub type Flaw = (&'static str, Text);

impl Form {
    pub fn field(mut self, name: &'static str, kind: &'static str, label: Text, value: &str) -> Self {
        self.fields.push(Field {
            name,
            kind,
            label: self.language.pick(label),
            value: value.into(),
            autocomplete: "off",
            ..Field::default()
        });
        self
    }

    pub fn hidden(self, name: &'static str, value: &str) -> Self {
        self.field(name, "hidden", ["", ""], value)
    }

    pub fn select(self, name: &'static str, label: Text, value: &str, options: &[(&'static str, Text)]) -> Self {
        let options = options.iter().map(|(value, text)| (*value, self.language.pick(*text))).collect();
        self.field(name, "select", label, value).last(|field| field.options = options)
    }

    pub fn hint(self, text: Text) -> Self {
        let hint = self.language.pick(text);
        self.last(|field| field.hint = hint)
    }

    pub fn autocomplete(self, purpose: &'static str) -> Self {
        self.last(|field| field.autocomplete = purpose)
    }

    pub fn optional(self) -> Self {
        self.last(|field| field.is_optional = true)
    }

    /// `quiet` or `danger`.
    pub fn style(self, style: &'static str) -> Self {
        Self { style, ..self }
    }

    /// Beside its field, or beside the first if the form has none of that name.
    pub fn flaw(mut self, flaw: Option<(&'static str, [impl Into<String>; 2])>) -> Self {
        let Some((name, text)) = flaw else { return self };
        let place = self.fields.iter().position(|field| field.name == name).unwrap_or(0);
        if let Some(field) = self.fields.get_mut(place) {
            field.error = Some(self.language.pick(text));
        }
        self
    }

    fn last(mut self, change: impl FnOnce(&mut Field)) -> Self {
        self.fields.last_mut().map(change);
        self
    }
}
