//! Our HTTP/1.1.

use bytes::BytesMut;

use crate::http::http1::framing::Decoder;
use crate::http::http1::head::{Announce, HeadParser, write_request};

/// A request reads the same however it is split, and the head that we write for it reads back as itself.
pub fn http1(wire: &[u8]) {
    let read = |piece: usize| {
        let (mut parser, mut buffer, mut pieces) = (HeadParser::default(), BytesMut::new(), wire.chunks(piece));
        let mut head = loop {
            buffer.extend_from_slice(pieces.next()?);
            if let Some(head) = parser.request(&mut buffer).ok()? {
                break head;
            }
        };
        let mut body = Vec::new();
        while head.body != Decoder::DONE {
            match head.body.decode(&mut buffer).ok()? {
                Some(data) => body.extend(data),
                None if head.body == Decoder::DONE => {}
                None => buffer.extend_from_slice(pieces.next()?),
            }
        }
        Some((write_request(&head.message.into_parts().0, Announce::Length(body.len() as u64)), body))
    };
    let whole = read(wire.len().max(1));
    assert_eq!(read(1), whole);
    if let Some((written, body)) = whole
        && let Ok(again) = HeadParser::default().request(&mut written.clone())
    {
        let again = again.unwrap();
        assert_eq!(again.body, Decoder::Length(body.len() as u64));
        assert_eq!(write_request(&again.message.into_parts().0, Announce::Length(body.len() as u64)), written);
    }
}
