//! Draws throughputs as bars. Each group has a scale of its own.

use std::fmt::Write;

const LINE: usize = 22;
const LONGEST_BAR: f64 = 430.0;

pub type Group = (&'static str, Vec<(&'static str, f64)>);

pub fn thousands(number: f64) -> String {
    let digits = format!("{number:.0}");
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub fn draw(groups: &[Group]) -> Result<String, std::fmt::Error> {
    let mut shapes = String::new();
    let mut y = 6;
    for (title, bars) in groups {
        y += LINE;
        writeln!(shapes, r#"<text x="16" y="{y}" font-weight="bold">{title}</text>"#)?;
        let most = bars.iter().map(|(_, rate)| *rate).fold(0.0, f64::max);
        for (system, rate) in bars {
            let width = rate / most * LONGEST_BAR;
            let colour = if *system == "podtable" { "#1f6feb" } else { "#afb8c1" };
            writeln!(shapes, r#"<rect x="90" y="{}" width="{width:.0}" height="16" fill="{colour}"/>"#, y + 9)?;
            y += LINE;
            writeln!(shapes, r#"<text x="16" y="{y}">{system}</text>"#)?;
            writeln!(shapes, r#"<text x="{:.0}" y="{y}">{}/s</text>"#, width + 96.0, thousands(*rate))?;
        }
        y += LINE / 2;
    }
    let size = format!(r#"width="620" height="{}""#, y + 6);
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" {size} font-family=\"sans-serif\" font-size=\"13\">\n\
         <rect {size} fill=\"white\"/>\n{shapes}</svg>\n"
    ))
}
