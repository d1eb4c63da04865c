//! Versions of the Matrix specification.

use std::str::FromStr;

use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MatrixVersion {
    pub major: u32,
    pub minor: u32,
}

impl MatrixVersion {
    /// The body of `/versions` without what is newer. The releases `r0.x` came before all others.
    pub fn cap(self, body: &[u8]) -> Option<String> {
        let mut answer: Value = serde_json::from_slice(body).ok()?;
        let is_old_enough = |name: &str| name.starts_with('r') || name.parse().is_ok_and(|named: Self| named <= self);
        if let Some(versions) = answer.get_mut("versions") {
            versions.as_array_mut()?.retain(|version| version.as_str().is_some_and(is_old_enough));
        }
        Some(answer.to_string())
    }
}

impl FromStr for MatrixVersion {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let numbers = text.strip_prefix(['v', 'V']).unwrap_or(text).split_once('.');
        let version = numbers.and_then(|(major, minor)| Some((major.parse().ok()?, minor.parse().ok()?)));
        match version {
            Some((major @ 1.., minor)) => Ok(Self { major, minor }),
            _ => Err("expected a version of Matrix, such as v1.3"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_compared_as_numbers() {
        let body = br#"{"versions":["r0.6.1","v1.2","v1.11","v1.12","v1.100","v2.0","next"],"x":1}"#;
        let capped = |limit: &str| limit.parse::<MatrixVersion>().unwrap().cap(body).unwrap();
        assert_eq!(capped("v1.11"), r#"{"versions":["r0.6.1","v1.2","v1.11"],"x":1}"#);
        assert_eq!(capped(" 1.3"), r#"{"versions":["r0.6.1","v1.2"],"x":1}"#);
    }

    #[test]
    fn a_version_has_two_numbers() {
        for text in ["", "v1", "v1.x", "v1.3.0", "r0.6", "v0.6", "1,3"] {
            assert!(text.parse::<MatrixVersion>().is_err(), "{text}");
        }
    }
}
