//! Writes replies in RESP2 or RESP3.

pub struct Replies<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub is_resp3: bool,
}

impl Replies<'_> {
    fn header(&mut self, marker: u8, number: i64) {
        self.bytes.push(marker);
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn status(&mut self, text: &str) {
        [b"+", text.as_bytes(), b"\r\n"].into_iter().for_each(|part| self.bytes.extend_from_slice(part));
    }

    /// `text` begins with its kind, such as `ERR`. It may quote a user, whose line ends must not begin another reply.
    pub fn error(&mut self, text: &str) {
        self.bytes.push(b'-');
        self.bytes.extend(text.bytes().map(|byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn integer(&mut self, number: i64) {
        self.header(b':', number);
    }

    pub fn count(&mut self, number: usize) {
        self.integer(number as i64);
    }

    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.header(b'$', bytes.as_ref().len() as i64);
        self.bytes.extend_from_slice(bytes.as_ref());
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn optional(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    pub fn null(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3 { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3 { b"_\r\n" } else { b"*-1\r\n" });
    }

    pub fn array(&mut self, items: usize) {
        self.header(b'*', items as i64);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3 { self.header(b'%', pairs as i64) } else { self.array(2 * pairs) }
    }

    pub fn bulks(&mut self, items: impl ExactSizeIterator<Item: AsRef<[u8]>>) {
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }
}
