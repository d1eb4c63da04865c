//! The `X-Matrix` authorization header.
//!
//! Synapse and Dendrite split it at every comma, quoted or not, and keep the last of a repeated parameter. A header
//! is accepted here only if that reading and the specification's give the same origin.

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::names::split_server_name;

/// A server signs with each of its keys, and has one or two.
const MAX_HEADERS: usize = 8;
const BLANK: [char; 2] = [' ', '\t'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct XMatrix<'a> {
    pub origin: &'a str,
    pub destination: Option<&'a str>,
    pub key: &'a str,
    pub signature: &'a str,
}

impl<'a> XMatrix<'a> {
    /// The first header, if all `Authorization` headers are valid and name the same two servers.
    pub fn of(headers: &'a HeaderMap) -> Option<Self> {
        let mut all = Self::each(headers);
        let first = all.next()??;
        let agrees = |other: Self| (other.origin, other.destination) == (first.origin, first.destination);
        all.enumerate().all(|(index, other)| index + 1 < MAX_HEADERS && other.is_some_and(agrees)).then_some(first)
    }

    pub fn each(headers: &'a HeaderMap) -> impl Iterator<Item = Option<Self>> {
        headers.get_all(AUTHORIZATION).iter().map(|value| Self::parse(value.to_str().ok()?))
    }

    /// Whether any header claims the scheme, well-formed or not.
    pub fn is_claimed(headers: &HeaderMap) -> bool {
        let claims = |value: &[u8]| value.get(..8).is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"X-Matrix"));
        headers.get_all(AUTHORIZATION).iter().any(|value| claims(value.as_bytes().trim_ascii_start()))
    }

    pub fn parse(header: &'a str) -> Option<Self> {
        let (scheme, parameters) = header.split_once(' ')?;
        if !scheme.eq_ignore_ascii_case("X-Matrix") {
            return None;
        }
        let mut found = [("origin", None), ("destination", None), ("key", None), ("sig", None)];
        for parameter in parameters.split(',').map(|part| part.trim_matches(BLANK)).filter(|part| !part.is_empty()) {
            let (name, value) = parameter.split_once('=')?;
            let (name, value) = (name.trim_end_matches(BLANK), unquote(value.trim_start_matches(BLANK))?);
            if !consists_of(name, b"-_.") {
                return None;
            }
            if let Some((_, slot)) = found.iter_mut().find(|(known, _)| name.eq_ignore_ascii_case(known))
                && slot.replace(value).is_some()
            {
                return None;
            }
        }
        let [origin, destination, key, signature] = found.map(|(_, value)| value);
        let header = Self { origin: origin?, destination, key: key?, signature: signature? };
        let sound = split_server_name(header.origin).is_some()
            && destination.is_none_or(|name| split_server_name(name).is_some())
            && consists_of(header.key, b":_-.+/=")
            && consists_of(header.signature, b"+/=_-");
        sound.then_some(header)
    }
}

fn unquote(value: &str) -> Option<&str> {
    let bare = value.strip_prefix('"').map_or(Some(value), |rest| rest.strip_suffix('"'))?;
    (!bare.bytes().any(|byte| matches!(byte, b'"' | b'\\'))).then_some(bare)
}

fn consists_of(text: &str, punctuation: &[u8]) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn legal_spellings_are_read() {
        for header in [
            r#"X-Matrix origin="a.test:8448",key="ed25519:1",sig="c2ln""#,
            "X-Matrix origin=a.test:8448,key=ed25519:1,sig=c2ln==",
            "x-matrix   ORIGIN=\"a.test:8448\" ,\tSig=c2ln, key = \"ed25519:1\",later=\"some thing\",",
        ] {
            assert_eq!(XMatrix::parse(header).unwrap().origin, "a.test:8448", "{header}");
        }
    }

    #[test]
    fn headers_with_two_readings_are_refused() {
        for tail in [
            "origin=a.test,Origin=b.test",
            r#"origin=a.test,x="1,origin=b.test,y=""#,
            r#"origin="a\.test""#,
            r#"origin="a.testx"#,
            r#"origin=a.test,"origin"=b.test"#,
            "origin=a.test origin=b.test",
            "origin=a.test,destination=",
            "destination=a.test",
        ] {
            assert_eq!(XMatrix::parse(&format!("X-Matrix key=k,sig=s,{tail}")), None, "{tail}");
        }
    }

    #[test]
    fn several_headers_must_agree() {
        let of = |values: &[&str]| {
            let headers = values.iter().map(|value| (AUTHORIZATION, value.parse().unwrap())).collect();
            XMatrix::of(&headers).is_some()
        };
        let first = "X-Matrix origin=a.test,key=1,sig=s";
        assert!(of(&[first, "X-Matrix origin=a.test,key=2,sig=t"]));
        assert!(!of(&[first, "X-Matrix origin=b.test,key=2,sig=t"]));
        assert!(!of(&[first, "Bearer t"]) && !of(&[]) && !of(&[first; 9]));
    }
}
