//! A small system with a known solution, written in each form by the tests themselves.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::Harmonic;
use crate::linalg::dense::testing::positive_definite;
use crate::linalg::random;

/// Degrees 2 to 4 by order, with one other parameter in their midst.
pub struct Sample {
    pub harmonics: Vec<Option<Harmonic>>,
    pub matrix: Mat<f64>,
    pub apriori: Vec<f64>,
    /// The solution less the a-priori values.
    pub step: Vec<f64>,
}

pub const SIZE: usize = 22;

impl Sample {
    pub fn new(seed: u64) -> Self {
        let mut harmonics: Vec<_> = (4..25).map(|index| Some(Harmonic::at(index))).collect();
        harmonics.sort_by_key(|harmonic| harmonic.map(|harmonic| harmonic.order));
        harmonics.insert(7, None);
        let mut stream = random::stream(seed, "sample", 0, 0);
        let mut draw = |size: f64| -> Vec<f64> {
            random::normals(&mut stream, SIZE).iter().map(|value| size * value).collect()
        };
        let (mut apriori, step) = (draw(1e-7), draw(1e-9));
        apriori[0] = -4.841_695e-4;
        let unit = positive_definite(SIZE, seed);
        Self {
            harmonics,
            matrix: Mat::from_fn(SIZE, SIZE, |row, column| 1e21 * unit[(row, column)]),
            apriori,
            step,
        }
    }

    /// The coefficients among `values`, by degree.
    pub fn by_degree(&self, values: &[f64]) -> Vec<f64> {
        let place =
            |index| self.harmonics.iter().position(|found| *found == Some(Harmonic::at(index))).unwrap();
        (4..25).map(|index| values[place(index)]).collect()
    }

    pub fn estimate(&self) -> Vec<f64> {
        self.apriori.iter().zip(&self.step).map(|(apriori, step)| apriori + step).collect()
    }

    fn right_side(&self) -> Vec<f64> {
        (0..SIZE)
            .map(|row| (0..SIZE).map(|column| self.matrix[(row, column)] * self.step[column]).sum())
            .collect()
    }

    /// `day` is the first of ten in 2008, and `triangle` is `U` or `L`.
    pub fn sinex(&self, day: usize, triangle: &str) -> String {
        let vectors = self.vector("APRIORI", &self.apriori)
            + &self.vector("NORMAL_EQUATION_VECTOR", &self.right_side());
        sinex_file(day, vectors + &sinex_matrix(&format!("NORMAL_EQUATION_MATRIX {triangle}"), &self.matrix))
    }

    /// A solution constrained towards the a-priori values; `form` is `COVA`, `CORR` or `INFO`.
    pub fn constrained_sinex(&self, form: &str) -> String {
        let constraints = Mat::from_fn(SIZE, SIZE, |row, column| if row == column { 3e21 } else { 0.0 });
        let total = &self.matrix + &constraints;
        let invert = |matrix: &Mat<f64>| matrix.llt(Side::Lower).unwrap().inverse();
        let (covariance, right_side) = (invert(&total), self.right_side());
        let step =
            |row: usize| (0..SIZE).map(|column| covariance[(row, column)] * right_side[column]).sum::<f64>();
        let estimate: Vec<f64> = (0..SIZE).map(|row| self.apriori[row] + step(row)).collect();
        let block = |name: &str, information: &Mat<f64>| {
            let covariance = invert(information);
            let sigma = |index: usize| covariance[(index, index)].sqrt();
            let shown = Mat::from_fn(SIZE, SIZE, |row, column| match form {
                "INFO" => information[(row, column)],
                "COVA" => covariance[(row, column)],
                _ if row == column => sigma(row),
                _ => covariance[(row, column)] / sigma(row) / sigma(column),
            });
            sinex_matrix(&format!("{name} L {form}"), &shown)
        };
        let vectors = self.vector("ESTIMATE", &estimate) + &self.vector("APRIORI", &self.apriori);
        sinex_file(1, vectors + &block("MATRIX_ESTIMATE", &total) + &block("MATRIX_APRIORI", &constraints))
    }

    fn vector(&self, name: &str, values: &[f64]) -> String {
        let mut text = format!("+SOLUTION/{name}\n");
        for (index, (harmonic, value)) in (1..).zip(self.harmonics.iter().zip(values)) {
            let (kind, degree, order) =
                harmonic.map_or(("XPO", 0, 1), |it| (it.cos_sin.pick("CN", "SN"), it.degree, it.order));
            writeln!(text, " {index:5} {kind:6} {degree:4} -- {order:4} 08:001:00000 ---- 2 {value:21.14e}")
                .unwrap();
        }
        text + &format!("-SOLUTION/{name}\n")
    }

    /// Writes a set with blocks that start at `edges`, and returns its info file. `encoding` is `dat` or `txt`.
    pub fn groops(&self, stem: &Path, encoding: &str, edges: &[usize]) -> PathBuf {
        let member = |part: &str| PathBuf::from(format!("{}{part}", stem.display()));
        let blocks: Vec<_> =
            edges.iter().zip(edges[1..].iter().chain([&SIZE])).map(|(&start, &end)| start..end).collect();
        let sizes: String =
            blocks.iter().map(|block| format!("<blockSize>{}</blockSize>\n", block.len())).collect();
        let info = format!(
            "<?xml version=\"1.0\"?>\n<groops type=\"normalEquation\" version=\"20200123\">\n\
             <parameterCount>{SIZE}</parameterCount>\n<rightHandSideCount>1</rightHandSideCount>\n\
             <blockCount>{}</blockCount>\n{sizes}</groops>\n",
            blocks.len()
        );
        fs::write(member(".info.xml"), info).unwrap();
        let name = |harmonic: &Option<Harmonic>| match harmonic {
            Some(it) => {
                format!(":sphericalHarmonics.{}_{}_{}::\n", it.cos_sin.pick('c', 's'), it.degree, it.order)
            }
            None => "\"grace a:bias::\" # a remark\n".into(),
        };
        let names: String = self.harmonics.iter().map(name).collect();
        fs::write(
            member(".parameterNames.txt"),
            format!("groops parameterName version=20200123\n{SIZE}\n{names}"),
        )
        .unwrap();
        let right_side = self.right_side();
        let right_side = groops_matrix(&Mat::from_fn(SIZE, 1, |row, _| right_side[row]), false, encoding);
        fs::write(member(&format!(".rightHandSide.{encoding}")), right_side).unwrap();
        for (i, rows) in blocks.iter().enumerate() {
            for (k, columns) in blocks.iter().enumerate().skip(i) {
                let part = if blocks.len() == 1 { String::new() } else { format!(".{i:02}-{k:02}") };
                let block =
                    self.matrix.submatrix(rows.start, columns.start, rows.len(), columns.len()).to_owned();
                fs::write(member(&format!("{part}.{encoding}")), groops_matrix(&block, i == k, encoding))
                    .unwrap();
            }
        }
        member(".info.xml")
    }

    /// The a-priori field in ICGEM's format.
    pub fn apriori_field(&self) -> String {
        let values = self.by_degree(&self.apriori);
        let mut text = String::from(
            "begin_of_head\nearth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 4\nerrors no\nend_of_head\n",
        );
        for (degree, order) in (2..=4).flat_map(|degree| (0..=degree).map(move |order| (degree, order))) {
            let value = |cos_sin| values[crate::earth::harmonics::index(degree, order, cos_sin) - 4];
            writeln!(
                text,
                "gfc {degree} {order} {:e} {:e}",
                value(Cos),
                if order > 0 { value(Sin) } else { 0.0 }
            )
            .unwrap();
        }
        text
    }
}

fn sinex_file(day: usize, blocks: String) -> String {
    let end = day + 10;
    format!(
        "%=SNX 2.02 XYZ 18:010:32958 XYZ 08:{day:03}:00000 08:{end:03}:00000 C {SIZE:05} 2\n* remark\n{blocks}%ENDSNX\n"
    )
}

fn sinex_matrix(title: &str, matrix: &Mat<f64>) -> String {
    let mut text = format!("+SOLUTION/{title}\n");
    for row in 0..SIZE {
        let columns: Vec<usize> = if title.ends_with(" U") { row..SIZE } else { 0..row + 1 }.collect();
        for group in columns.chunks(3) {
            let values: String =
                group.iter().map(|&column| format!(" {:21.13e}", matrix[(row, column)])).collect();
            writeln!(text, " {:5} {:5}{values}", row + 1, group[0] + 1).unwrap();
        }
    }
    text + &format!("-SOLUTION/{title}\n")
}

/// As C prints it: the exponent has a sign and two digits.
fn with_c_exponent(value: f64) -> String {
    let text = format!("{value:.17e}");
    let (digits, exponent) = text.split_once('e').unwrap();
    format!("{digits}e{:+03}", exponent.parse::<i32>().unwrap())
}

fn groops_matrix(matrix: &Mat<f64>, symmetric: bool, encoding: &str) -> Vec<u8> {
    let (rows, columns) = matrix.shape();
    if encoding == "txt" {
        let kind = if symmetric { "UpperSymmetric" } else { "" };
        let mut text = format!("groops matrix version=20200123\n{kind}Matrix( {rows} x {columns} )\n");
        for row in 0..rows {
            let first = if symmetric { row } else { 0 };
            text.extend(
                (first..columns).map(|column| format!(" {}", with_c_exponent(matrix[(row, column)]))),
            );
            text.push('\n');
        }
        return text.into_bytes();
    }
    let mut bytes = b"B\x06\0\0\0\0\0\0\0matrix\x08\0\0\0\0\0\0\x0020200123       ".to_vec();
    bytes.extend(
        if symmetric { [1, 0, rows] } else { [0, rows, columns] }.iter().flat_map(|word| word.to_le_bytes()),
    );
    assert_eq!(bytes.len(), 62);
    for column in 0..columns {
        bytes.extend(
            (0..if symmetric { column + 1 } else { rows })
                .flat_map(|row| matrix[(row, column)].to_le_bytes()),
        );
    }
    bytes
}
