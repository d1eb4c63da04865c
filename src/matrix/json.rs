//! JSON that is opened one level at a time, and only where a rule looks.
//!
//! Python keeps the last of two equal keys, and Go matches keys under Unicode case folding. [`Object::get`] refuses a
//! key that the two could read differently. Values that nobody asks for are checked for syntax and nothing else.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;

use memchr::{memchr, memchr2_iter};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

pub const MAX_DEPTH: usize = 128;
/// For an object or array that we open. Above what fits into an event of 64 KiB.
const MAX_MEMBERS: usize = 65_536;
/// Up to here, comparing each pair of keys is quicker than hashing them.
const FEW_MEMBERS: usize = 16;

/// Why a body has no single reading. It quotes none of the body.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unreadable {
    #[error("The body is not JSON")]
    NotJson,
    #[error("The body is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("An object has the same key twice")]
    RepeatedKey,
    #[error("Behind this homeserver, no key may hold a quote or a backslash")]
    QuotingKey,
    #[error("'{0}' must appear once, spelled exactly so")]
    Ambiguous(&'static str),
    #[error("'{0}' must be {1}")]
    Expected(&'static str, &'static str),
}

/// A value, and the key that it stands under.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    key: &'static str,
    raw: &'a RawValue,
}

impl<'a> Value<'a> {
    pub fn raw(self) -> &'a str {
        self.raw.get()
    }

    pub fn string(self) -> Result<String, Unreadable> {
        serde_json::from_str(self.raw()).map_err(|_| self.expected("a string"))
    }

    pub fn is(self, text: &str) -> bool {
        self.string().is_ok_and(|own| own == text)
    }

    /// The text as Dendrite may store it, which is without lone surrogates. Use it to inspect and never to exempt.
    pub fn loose_text(self) -> Option<String> {
        let Key(bytes) = serde_json::from_str(self.raw()).ok()?;
        Some(valid_characters(&bytes).collect())
    }

    pub fn array(self) -> Result<Vec<Self>, Unreadable> {
        let Items(items) = serde_json::from_str(self.raw()).map_err(|_| self.expected("an array"))?;
        Ok(items.into_iter().map(|raw| Self { key: self.key, raw }).collect())
    }

    /// An object without any repeated key.
    pub fn object(self) -> Result<Object<'a>, Unreadable> {
        self.lenient_object()?.distinct()
    }

    /// An object that may repeat the keys that nobody asks for.
    pub fn lenient_object(self) -> Result<Object<'a>, Unreadable> {
        serde_json::from_str(self.raw()).map_err(|_| self.expected("an object"))
    }

    pub fn is_object(self) -> bool {
        self.raw().starts_with('{')
    }

    pub fn expected(self, what: &'static str) -> Unreadable {
        Unreadable::Expected(self.key, what)
    }
}

#[derive(Default)]
pub struct Object<'a>(Vec<(Key<'a>, &'a RawValue)>);

impl<'a> Object<'a> {
    /// A client's body: of bounded depth, and without a repeated key at the top.
    pub fn parse(body: &'a [u8]) -> Result<Self, Unreadable> {
        let object = Self::parse_lenient(body)?;
        // Counting brackets is far quicker than following strings, and nearly always enough.
        if memchr2_iter(b'{', b'[', body).nth(MAX_DEPTH).is_some() && depth(body) > MAX_DEPTH {
            return Err(Unreadable::TooDeep);
        }
        object.distinct()
    }

    /// A peer's body, which carries other people's events. Skipping over values takes no stack, at any depth.
    pub fn parse_lenient(body: &'a [u8]) -> Result<Self, Unreadable> {
        let text = str::from_utf8(body).map_err(|_| Unreadable::NotJson)?;
        serde_json::from_str(text).map_err(|_| match serde_json::from_str::<&RawValue>(text) {
            Ok(_) => Unreadable::Expected("body", "an object"),
            Err(_) => Unreadable::NotJson,
        })
    }

    /// The body of a call such as `join`, which clients may leave out.
    pub fn parse_optional(body: &'a [u8]) -> Result<Self, Unreadable> {
        if body.is_empty() { Ok(Self::default()) } else { Self::parse_lenient(body) }
    }

    fn distinct(self) -> Result<Self, Unreadable> {
        let mut keys = self.0.iter().map(|(key, _)| &*key.0);
        let is_distinct = if self.0.len() <= FEW_MEMBERS {
            keys.clone().enumerate().all(|(index, key)| !keys.clone().take(index).any(|earlier| earlier == key))
        } else {
            let mut seen = HashSet::with_capacity(self.0.len());
            keys.all(|key| seen.insert(key))
        };
        if is_distinct { Ok(self) } else { Err(Unreadable::RepeatedKey) }
    }

    /// The one value of `key`. `null` counts as absent.
    pub fn get(&self, key: &'static str) -> Result<Option<Value<'a>>, Unreadable> {
        let mut alike = self.0.iter().filter(|(own, _)| folds_to(&own.0, key));
        match (alike.next(), alike.next()) {
            (None, _) => Ok(None),
            (Some(&(ref own, raw)), None) if *own.0 == *key.as_bytes() => {
                Ok((raw.get() != "null").then_some(Value { key, raw }))
            }
            _ => Err(Unreadable::Ambiguous(key)),
        }
    }

    pub fn require(&self, key: &'static str) -> Result<Value<'a>, Unreadable> {
        self.get(key)?.ok_or(Unreadable::Expected(key, "present"))
    }

    pub fn string(&self, key: &'static str) -> Result<Option<String>, Unreadable> {
        self.get(key)?.map(Value::string).transpose()
    }

    pub fn object(&self, key: &'static str) -> Result<Option<Self>, Unreadable> {
        self.get(key)?.map(Value::object).transpose()
    }

    /// Empty if absent.
    pub fn array(&self, key: &'static str) -> Result<Vec<Value<'a>>, Unreadable> {
        self.get(key)?.map_or(Ok(Vec::new()), Value::array)
    }

    /// Every value that some parser could take for `key`, `null` included.
    pub fn readings(&self, key: &'static str) -> impl Iterator<Item = Value<'a>> {
        self.0.iter().filter(move |(own, _)| folds_to(&own.0, key)).map(move |&(_, raw)| Value { key, raw })
    }

    /// All members, with `name` standing for their keys in errors.
    pub fn members(&self, name: &'static str) -> impl Iterator<Item = (Cow<'_, str>, Value<'a>)> {
        self.0.iter().map(move |&(ref key, raw)| (String::from_utf8_lossy(&key.0), Value { key: name, raw }))
    }

    /// This object as text, with the given keys set to the given JSON. All other values stay byte for byte.
    pub fn with(&self, changes: &[(&str, String)]) -> String {
        let kept = self.members("").filter(|(key, _)| changes.iter().all(|(changed, _)| changed != key));
        let members: Vec<String> = (kept.map(|(key, value)| (key, value.raw())))
            .chain(changes.iter().map(|(key, json)| (Cow::from(*key), json.as_str())))
            .map(|(key, json)| format!("{}:{json}", serde_json::Value::from(key)))
            .collect();
        format!("{{{}}}", members.join(","))
    }
}

fn folds_to(key: &[u8], wanted: &str) -> bool {
    if key.len() <= wanted.len() {
        return key.eq_ignore_ascii_case(wanted.as_bytes());
    }
    let fold = |letter: char| match letter {
        '\u{212A}' => 'k',
        'ſ' => 's',
        'ı' | 'İ' => 'i',
        other => other.to_ascii_lowercase(),
    };
    !key.is_ascii() && valid_characters(key).map(fold).eq(wanted.chars().map(fold))
}

fn valid_characters(bytes: &[u8]) -> impl Iterator<Item = char> {
    bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars())
}

/// The deepest nesting in valid JSON.
fn depth(json: &[u8]) -> usize {
    let (mut level, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b'{' | b'[' if !in_string => level += 1,
            b'}' | b']' if !in_string => level = level.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(level);
    }
    deepest
}

/// Whether a key, at any depth, holds `"` or `\` once it is decoded.
pub fn has_quoting_key(json: &[u8]) -> bool {
    // Only the rest of the string around such an escape needs a look: a colon after it makes it a key.
    let mut rest = json;
    while let Some(escape) = memchr(b'\\', rest) {
        rest = &rest[escape + 1..];
        let is_quoting = matches!(
            rest,
            [b'"' | b'\\', ..] | [b'u', b'0', b'0', b'2', b'2', ..] | [b'u', b'0', b'0', b'5', b'c' | b'C', ..]
        );
        if is_quoting {
            rest = after_string(&rest[1..]);
            if rest.trim_ascii_start().starts_with(b":") {
                return true;
            }
        }
    }
    false
}

fn after_string(mut inside: &[u8]) -> &[u8] {
    loop {
        inside = match inside {
            [b'"', after @ ..] => return after,
            [b'\\', _, after @ ..] | [_, after @ ..] => after,
            [] => return inside,
        };
    }
}

/// Bytes and not text, because Python accepts a lone surrogate in a key.
struct Key<'a>(Cow<'a, [u8]>);

impl<'de> Deserialize<'de> for Key<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct KeyVisitor;
        impl<'de> Visitor<'de> for KeyVisitor {
            type Value = Key<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a key")
            }

            fn visit_borrowed_bytes<E: Error>(self, key: &'de [u8]) -> Result<Key<'de>, E> {
                Ok(Key(key.into()))
            }

            fn visit_bytes<E: Error>(self, key: &[u8]) -> Result<Key<'de>, E> {
                Ok(Key(key.to_vec().into()))
            }
        }
        deserializer.deserialize_bytes(KeyVisitor)
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct ObjectVisitor;
        impl<'de> Visitor<'de> for ObjectVisitor {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Object<'de>, A::Error> {
                let mut members = Vec::new();
                while let Some(member) = map.next_entry()? {
                    if members.len() == MAX_MEMBERS {
                        return Err(A::Error::custom("too many keys"));
                    }
                    members.push(member);
                }
                Ok(Object(members))
            }
        }
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct Items<'a>(Vec<&'a RawValue>);

impl<'de> Deserialize<'de> for Items<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Items<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            if self.0.len() == MAX_MEMBERS {
                return Err(A::Error::custom("too many items"));
            }
            self.0.push(item);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user_id(body: &str) -> Result<Option<String>, Unreadable> {
        Object::parse(body.as_bytes())?.string("user_id")
    }

    #[test]
    fn a_key_with_two_readings_is_refused() {
        assert_eq!(user_id(r#"{"user_id":"a","user_\u0069d":"b"}"#), Err(Unreadable::RepeatedKey));
        for body in [r#"{"USER_ID":"a"}"#, r#"{"user_id":"a","uſer_id":"b"}"#] {
            assert_eq!(user_id(body), Err(Unreadable::Ambiguous("user_id")));
        }
        assert_eq!(user_id(r#"{"user_id":["a"]}"#), Err(Unreadable::Expected("user_id", "a string")));
    }

    #[test]
    fn a_repeated_key_is_found_among_few_members_and_among_many() {
        for count in [1, FEW_MEMBERS - 1, FEW_MEMBERS, 100] {
            let members: String = (0..count).map(|key| format!(r#""{key}":1,"#)).collect();
            assert_eq!(user_id(&format!(r#"{{{members}"0":1}}"#)), Err(Unreadable::RepeatedKey), "{count}");
            assert_eq!(user_id(&format!(r#"{{{members}"x":1}}"#)), Ok(None), "{count}");
        }
    }

    #[test]
    fn other_content_is_left_alone() {
        let body = r#"{"\ud800":"\udc00","n":1e999,"x":{"a":1,"a":2},"Reason":1,"reason":2,"user_\u0069d":"a"}"#;
        assert_eq!(user_id(body), Ok(Some("a".into())));
    }

    #[test]
    fn a_quoting_key_is_found_in_every_spelling_and_a_quoting_value_is_none() {
        for key in [r#"z\":0,\"a"#, r"a\\", r"\n\u0022", r"\u005Cu0061", r"\u005c"] {
            assert!(has_quoting_key(format!(r#"{{"v":"\\","a":[{{"{key}" : 1}}]}}"#).as_bytes()), "{key}");
            assert!(!has_quoting_key(format!(r#"{{"v":"{key}","a\/\u00e4":["{key}"]}}"#).as_bytes()), "{key}");
        }
    }

    #[test]
    fn only_an_object_is_a_body() {
        for body in ["", "{", "{} {}", "\u{feff}{}", r#"{"a":NaN}"#] {
            assert_eq!(user_id(body), Err(Unreadable::NotJson), "{body}");
        }
        assert_eq!(user_id("[]"), Err(Unreadable::Expected("body", "an object")));
    }

    #[test]
    fn depth_is_bounded_for_clients_only() {
        let nested = |levels: usize| format!(r#"{{"s":"\"[[","a":{}{}}}"#, "[".repeat(levels), "]".repeat(levels));
        assert_eq!(user_id(&nested(MAX_DEPTH - 1)), Ok(None));
        assert_eq!(user_id(&nested(MAX_DEPTH)), Err(Unreadable::TooDeep));
        assert!(Object::parse_lenient(nested(1_000_000).as_bytes()).is_ok());
    }

    #[test]
    fn an_opened_array_is_bounded() {
        let items = |count| {
            Object::parse(format!(r#"{{"a":[{}]}}"#, vec!["1"; count].join(",")).as_bytes())?
                .array("a")
                .map(|a| a.len())
        };
        assert_eq!(items(MAX_MEMBERS), Ok(MAX_MEMBERS));
        assert!(items(MAX_MEMBERS + 1).is_err());
    }

    #[test]
    fn a_rewrite_keeps_other_values_as_they_were() {
        let object = Object::parse(br#"{"n": 1.50, "v": null}"#).unwrap();
        assert_eq!(object.with(&[("v", "\"10\"".into())]), r#"{"n":1.50,"v":"10"}"#);
    }
}
