//! Paths and queries, read in place.

use std::borrow::Cow;

use percent_encoding::{NON_ALPHANUMERIC, PercentEncode, percent_decode_str, utf8_percent_encode};

/// One segment of a path, still percent-encoded.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Segment<'a>(pub &'a str);

impl<'a> Segment<'a> {
    /// Compares more loosely than any homeserver's router, so use it to inspect and never to exempt.
    pub fn resembles(self, word: &str) -> bool {
        match (self.0.as_bytes(), word.as_bytes()) {
            // Most comparisons end here.
            ([first, ..], [wanted, ..]) if *first != b'%' && !first.eq_ignore_ascii_case(wanted) => false,
            (own, word) if own.len() <= word.len() => own.eq_ignore_ascii_case(word),
            (_, word) => {
                let folded = percent_decode_str(self.0).map(|byte| byte.to_ascii_lowercase());
                folded.eq(word.iter().map(u8::to_ascii_lowercase))
            }
        }
    }

    pub fn decoded(self) -> Cow<'a, str> {
        percent_decode_str(self.0).decode_utf8_lossy()
    }
}

/// Skips empty segments: a load balancer behind us may merge slashes.
pub fn segments(path: &str) -> impl Iterator<Item = Segment<'_>> + Clone {
    path.split('/').filter(|segment| !segment.is_empty()).map(Segment)
}

/// Whether `.` or `..` appears as a segment, before or after percent-decoding.
pub fn has_dot_segment(path: &str) -> bool {
    // Its last dot is encoded, ends the path, or comes before a slash that may be encoded.
    let is_suspect =
        any_pair(path, |one, next| (one == b'.') & matches!(next, b'/' | b'%') | (one == b'2') & (next | 32 == b'e'));
    if !is_suspect && !path.ends_with('.') {
        return false;
    }
    let mut dots = Some(0_u8);
    for byte in percent_decode_str(path).chain([b'/']) {
        dots = match byte {
            b'/' if matches!(dots, Some(1 | 2)) => return true,
            b'/' => Some(0),
            b'.' => dots.map(|count| count.saturating_add(1)),
            _ => None,
        };
    }
    false
}

/// Go's URL parser decodes the whole path if it holds a byte that should have been escaped. Dendrite would then
/// route on the slashes that were encoded, and Synapse would not.
pub fn has_unclear_slash(path: &str) -> bool {
    let is_plain = |byte: u8| {
        byte.is_ascii_alphanumeric() || matches!(byte, b'!' | b'$'..=b';' | b'=' | b'@' | b'[' | b']' | b'_' | b'~')
    };
    any_pair(path, |one, next| (one == b'2') & (next | 32 == b'f'))
        && (path.contains("%2f") || path.contains("%2F"))
        && !path.bytes().all(is_plain)
}

/// Synapse routes `rooms//join` with an empty room id, where [`segments`] would take `join` for the room.
pub fn has_empty_room_id(path: &str) -> bool {
    any_pair(path, |one, next| (one == b'/') & (next == b'/'))
        && path.split("/rooms//").skip(1).any(|rest| rest.starts_with(|first: char| first.is_ascii_alphabetic()))
}

/// Looks at all neighbours, which compiles to vector instructions and beats stopping early.
fn any_pair(path: &str, test: impl Fn(u8, u8) -> bool) -> bool {
    let bytes = path.as_bytes();
    bytes.iter().zip(bytes.get(1..).unwrap_or_default()).fold(false, |found, (one, next)| found | test(*one, *next))
}

/// Whether `path` is `prefix` or lies below it.
pub fn is_under(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Every value that a homeserver could read for a query parameter. Twisted also splits at `;`.
pub fn query_values<'a>(query: &'a str, name: &'a str) -> impl Iterator<Item = Cow<'a, str>> {
    let pairs = query.split(';').flat_map(|part| form_urlencoded::parse(part.as_bytes()));
    pairs.filter(move |(key, _)| key == name).map(|(_, value)| value)
}

/// Makes `text` one path segment or one query value, whatever it contains.
pub fn encode(text: &str) -> PercentEncode<'_> {
    const RESERVED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, if matches!(text, "." | "..") { NON_ALPHANUMERIC } else { RESERVED })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dot_segments_are_found_in_every_spelling() {
        for path in ["/a/../b", "/a/.", "/a/%2e%2E/b", "/a/.%2e", "/a/..%2fb", "/a%2F..%2Fb"] {
            assert!(has_dot_segment(path), "{path}");
        }
        for path in ["/.well-known/x", "/a/...", "/a/b..", "/a/%23a%2Fb", "/a//b/"] {
            assert!(!has_dot_segment(path), "{path}");
        }
    }

    #[test]
    fn a_prefix_ends_at_a_segment() {
        assert!(is_under("/health", "/health") && is_under("/health/x", "/health"));
        assert!(!is_under("/healthy", "/health"));
    }

    #[test]
    fn query_values_are_read_as_twisted_reads_them() {
        assert_eq!(query_values("a=1;%6bind=guest&kind=user", "kind").collect::<Vec<_>>(), ["guest", "user"]);
    }
}
